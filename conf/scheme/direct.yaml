# No relay.
selector:
  _target_: vfdtorch.relay.Direct
