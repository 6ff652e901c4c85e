_target_: vfdtorch.relay.PaperRelay
interference: inferred  # or symbol, frame, full
