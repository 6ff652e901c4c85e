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
  - waveform: auto
  - relay_modulation: same
  - relay_detector: same
  - relay_estimator: same
  - _self_

power:  # in dB over the power that snr_db refers to
  source_db: 0.0
  relay_db: 0.0
frames: 20
seed: 0
device: cpu
backend: auto
threads: null
