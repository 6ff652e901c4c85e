# The relay forwards every decoded symbol.
selector:
  _target_: vfdtorch.relay.Always
