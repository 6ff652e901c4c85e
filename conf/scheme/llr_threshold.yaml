# Symbols whose bits all have a large LLR.
selector:
  _target_: vfdtorch.relay.LlrThreshold
  threshold: 1.5
  llr: decoder  # or channel
