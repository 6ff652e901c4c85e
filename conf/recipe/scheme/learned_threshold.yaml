# @package _global_
# The gate's cost alone would forward every safe symbol, and so blind the other relay.
channel:
  inter_relay: [1.0, 1.0, 0.01, 0.0]
train:
  loss: gate
  wrong_weight: 100.0
  measured_weight: 600.0
  snr_db: [9.0, 30.0]
  faded_snr_db: 8.0
  batch_runs: 48
  learning_rate: 0.03
  decay_per_epoch: 0.75
validation:
  snr_db: [9.0, 21.0]
  runs: 512
  importance_sampling: null  # null: if the channel allows it
