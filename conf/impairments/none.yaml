_target_: vfdtorch.channel.Impairments
amplifier: null
noise: null
oscillator: null  # such as {offset: 0.02, linewidth: 0.001}; it switches the link to OFDM
