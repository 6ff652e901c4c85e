# The frame, if it decoded without error. Uses the true bits.
selector:
  _target_: vfdtorch.relay.Crc
