# Exactly the right symbols. Uses the true bits.
selector:
  _target_: vfdtorch.relay.Oracle
