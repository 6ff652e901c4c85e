_target_: torch.optim.AdamW
lr: null  # null: train.learning_rate
weight_decay: 0.01
