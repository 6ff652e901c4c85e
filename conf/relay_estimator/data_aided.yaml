defaults:
  - /estimator/data_aided@_here_
