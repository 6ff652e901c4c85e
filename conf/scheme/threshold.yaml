# Genie-aided: the relay forwards a frame if few of its information bits are wrong.
selector:
  _target_: vfdtorch.relay.ErrorThreshold
  max_error_rate: 0.1
