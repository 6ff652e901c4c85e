# Lowers the rate when val/ber stops falling.
_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.3
patience: 1
