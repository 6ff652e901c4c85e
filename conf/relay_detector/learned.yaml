defaults:
  - /detector/learned@_here_
