defaults:
  - base
  - scheme: square_deviation
  - destination: modified_map
  - relay: paper
  - channel: rayleigh
  - code: paper
  - modulation: qpsk
  - sweep: default
  - compare: default
  - _self_
  - experiment: null

command: evaluate
label: null
baselines: [perfect, crc, threshold]
curves: []
study: null
frames: 20
seed: 0
device: cpu
backend: auto
threads: null
