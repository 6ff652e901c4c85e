# Bernoulli-Gaussian noise: a sample has `variance` with the probability `chance`, and otherwise 1.
defaults: [none, _self_]
noise:
  _target_: vfdtorch.channel.Impulsive
  chance: 0.05
  variance: 100.0
