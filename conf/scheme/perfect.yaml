# A bound: the true frame. Uses the true bits.
selector:
  _target_: vfdtorch.relay.Perfect
