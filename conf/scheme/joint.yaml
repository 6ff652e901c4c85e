# The relay detects both signals jointly, decodes, and forwards every symbol.
selector:
  _target_: vfdtorch.relay.Always
relay:
  _target_: vfdtorch.relay.JointRelay
  soft: false
  passes: 1
