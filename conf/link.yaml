defaults:
  - base
  - scheme: square_deviation
  - destination: modified_map
  - relay: paper
  - channel: rayleigh
  - code: paper
  - modulation: qpsk
  - impairments: none
  - detector: nominal
  - estimator: pilots
  - protocol: two_path
  - _self_

frames: 20
seed: 0
device: cpu
backend: auto
threads: null
