# The source and one relay take turns.
_target_: vfdtorch.network.HalfDuplex
