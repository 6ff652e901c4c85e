defaults:
  - /detector/neural@_here_
