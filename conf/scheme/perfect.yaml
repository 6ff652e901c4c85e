# Genie-aided: the relay forwards the true frame.
selector:
  _target_: vfdtorch.relay.Perfect
