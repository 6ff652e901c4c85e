defaults:
  - /modulation/psk8@_here_
