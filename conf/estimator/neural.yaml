# The data-aided loop unfolded, with a small CNN in each step.
_target_: vfdtorch.receiver.NeuralEstimator
checkpoint: null  # null: the shipped weights, or in training a fresh start
steps: 4
uses_decoder: true  # on the later passes of an iterative receiver
hidden: 16
