# Gray labels. The coded bits of a frame must be a multiple of 3.
_target_: vfdtorch.modem.psk
order: 8
