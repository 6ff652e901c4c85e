_target_: vfdtorch.channel.Impairments
amplifier: null
noise: null
