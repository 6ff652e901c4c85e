# A bound: the true gains.
_target_: vfdtorch.receiver.KnownGains
