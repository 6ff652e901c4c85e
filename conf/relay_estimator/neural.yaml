defaults:
  - /estimator/neural@_here_
