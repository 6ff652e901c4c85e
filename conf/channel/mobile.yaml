# Rayleigh fading that changes inside a slot, with pilots among the data.
defaults: [rayleigh, _self_]
_target_: vfdtorch.channel.MobileChannel
doppler: 2.0  # cycles a slot
pilot_spacing: 32
