_target_: vfdtorch.modem.Constellation
order: 64
