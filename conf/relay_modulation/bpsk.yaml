defaults:
  - /modulation/bpsk@_here_
