# @package _global_
# The parts in training replace those of these values that you leave alone.
channel:
  inter_relay: [1.0, 0.01, 0.0]  # Training takes one value or several.

train:
  objective: classification  # or end_to_end; a destination always trains end to end
  loss: cross_entropy  # or gate
  wrong_weight: 4.0
  measured_weight: 0.0
  snr_db: [3.0, 21.0]
  faded_snr_db: null
  batch_runs: 32
  steps_per_epoch: 60
  learning_rate: 0.01
  learning_rates: null  # by part, such as {detector: 0.2, estimator: 0.002}
  decay_per_epoch: 0.65

validation:
  snr_db: [6.0, 12.0]
  runs: 256
  importance_sampling: false

early_stopping:
  patience: 5

# Any argument of Lightning's Trainer. Add one with +trainer.name=value.
trainer:
  max_epochs: 7
  max_steps: -1
  max_time: null
  accelerator: null  # null follows `device`
  devices: 1
  num_nodes: 1
  strategy: auto
  gradient_clip_val: 1.0
  log_every_n_steps: 5
  num_sanity_val_steps: 0
  enable_progress_bar: true
  enable_model_summary: false
