# Each symbol is one time sample.
_target_: vfdtorch.channel.SingleCarrier
