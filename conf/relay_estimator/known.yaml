defaults:
  - /estimator/known@_here_
