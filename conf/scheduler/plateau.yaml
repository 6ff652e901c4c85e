# Lowers the rate when val/ber stops falling. Its patience counts validations.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.3
patience: 1
