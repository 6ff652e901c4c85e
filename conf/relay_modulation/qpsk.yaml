defaults:
  - /modulation/qpsk@_here_
