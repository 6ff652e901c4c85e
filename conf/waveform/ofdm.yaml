_target_: vfdtorch.channel.Ofdm
subcarriers: 64
spacing: 312500.0  # Hz
prefix: 0.25  # over the useful length of a symbol
oversampling: 4
pilot_symbols: 2
