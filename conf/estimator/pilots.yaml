# LMMSE from the pilots. On a channel without pilots the gains are known.
_target_: vfdtorch.receiver.PilotEstimator
