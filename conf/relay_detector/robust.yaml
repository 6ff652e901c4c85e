defaults:
  - /detector/robust@_here_
