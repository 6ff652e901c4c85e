defaults:
  - /modulation/qam16@_here_
