# One relay sends, and the best of the others listens.
_target_: vfdtorch.network.Opportunistic
relays: 4
