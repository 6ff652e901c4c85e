# The paper's scheme. Epsilon is relative to unit symbol energy.
selector:
  _target_: vfdtorch.relay.SquareDeviation
  epsilon: 0.25
