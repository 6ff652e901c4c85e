# @package _global_
# The EXIT chart of the serial code.
study:
  _target_: vfdtorch.studies.ExitChart
  snr_db: [0.0, 1.0, 2.0]
  frames: 400
