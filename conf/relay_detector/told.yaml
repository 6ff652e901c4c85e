defaults:
  - /detector/told@_here_
