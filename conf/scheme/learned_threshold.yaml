# Square deviation with a trained epsilon.
selector:
  _target_: vfdtorch.relay.LearnedThreshold
  checkpoint: null  # null: the pretrained weights, or in training a fresh start
  epsilon: 0.25  # where training starts
  state_dependent: true
  hidden: 16
