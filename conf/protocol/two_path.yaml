# The paper's: two half-duplex relays take turns.
_target_: vfdtorch.network.TwoPath
