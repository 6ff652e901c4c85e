# @package _global_
# The gate's cost alone would forward every safe symbol, and so blind the other relay.
train:
  loss: gate
  wrong_weight: 60.0
  measured_weight: 250.0
  snr_db: [6.0, 30.0]
  faded_snr_db: 8.0
  batch_runs: 48
  learning_rate: 0.02
  decay_per_epoch: 0.75
validation:
  snr_db: [9.0, 21.0]
  runs: 512
  importance_sampling: true
