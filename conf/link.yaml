defaults:
  - base
  - scheme: square_deviation
  - destination: modified_map
  - relay: paper
  - channel: rayleigh
  - code: paper
  - modulation: qpsk
  - _self_

frames: 20
seed: 0
device: cpu
backend: auto
threads: null
