# Both the amplifier and impulsive noise.
defaults: [impulsive, _self_]
amplifier:
  _target_: vfdtorch.channel.Rapp
  backoff_db: 2.0
  smoothness: 2.0
  phase_deg: 15.0
