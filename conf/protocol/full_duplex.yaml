# One relay receives a frame while it sends the previous one.
_target_: vfdtorch.network.FullDuplex
self_interference_db: -10.0  # what is left of its own signal, over the direct link's SNR
