# @package _global_
# Short runs, since the relays' slots come one after another and teach nothing.
frames: 4
channel:
  inter_relay: 0.01
train:
  objective: end_to_end
  snr_db: [0.0, 6.0]
  batch_runs: 24
  steps_per_epoch: 100
  learning_rate: 0.002
  decay_per_epoch: 0.55
validation:
  snr_db: [3.0, 6.0]
  runs: 384
trainer:
  max_epochs: 4
