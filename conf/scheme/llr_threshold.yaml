# The relay forwards the symbols whose bits all have a large LLR.
selector:
  _target_: vfdtorch.relay.LlrThreshold
  threshold: 1.0
  llr: channel  # or decoder, joint
