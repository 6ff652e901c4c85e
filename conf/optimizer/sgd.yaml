_target_: torch.optim.SGD
lr: null  # null: train.learning_rate
momentum: 0.9
