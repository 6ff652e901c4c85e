defaults:
  - /detector/adaptive@_here_
