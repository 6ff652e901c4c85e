# The relay forwards a frame that it decoded without error, as with an ideal CRC.
selector:
  _target_: vfdtorch.relay.Crc
