# A frequency offset and phase noise at every node. It switches the link to OFDM.
defaults: [none, _self_]
oscillator:
  _target_: vfdtorch.channel.Oscillator
  offset: 0.02  # subcarrier spacings
  linewidth: 0.001  # subcarrier spacings
