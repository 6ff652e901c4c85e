defaults:
  - /detector/nominal@_here_
