_target_: torch.optim.lr_scheduler.ExponentialLR
gamma: null  # null: train.decay_per_epoch
interval: epoch  # or step
