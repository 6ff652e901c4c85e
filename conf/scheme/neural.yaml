# A small network over what a relay can observe.
selector:
  _target_: vfdtorch.relay.NeuralSelector
  checkpoint: null  # null: the pretrained weights, or in training a fresh start
  features: joint  # or local
  architecture: mlp  # or conv
  hidden: 32
  layers: 2
  kernel_size: 5  # for conv
