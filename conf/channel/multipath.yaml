# Frequency-selective fading. It switches the link to OFDM.
defaults: [rayleigh, _self_]
_target_: vfdtorch.channel.Multipath
profile: exponential  # or tdl_a to tdl_e
delay_spread: 1.5e-7  # seconds
doppler: 0.0  # cycles a slot
