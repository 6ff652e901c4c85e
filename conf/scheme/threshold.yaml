# The frame, if few of its information bits are wrong. Uses the true bits.
selector:
  _target_: vfdtorch.relay.ErrorThreshold
  max_error_rate: 0.1
