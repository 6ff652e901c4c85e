defaults:
  - /estimator/pilots@_here_
