_target_: torch.optim.Adam
lr: null  # null: train.learning_rate
