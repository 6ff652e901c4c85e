# Every symbol.
selector:
  _target_: vfdtorch.relay.Always
