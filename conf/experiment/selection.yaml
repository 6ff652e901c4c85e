# @package _global_
# The selection probability: the paper's formula beside the real relay.
study:
  _target_: vfdtorch.studies.Selection
  snr_db: [0, 6, 12, 18, 24, 30]
  runs: 256
