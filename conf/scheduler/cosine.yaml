_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: null  # null: the length of the training
interval: epoch  # or step
