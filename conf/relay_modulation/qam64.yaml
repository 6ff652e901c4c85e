defaults:
  - /modulation/qam64@_here_
