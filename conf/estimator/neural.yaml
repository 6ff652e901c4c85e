# The data-aided loop unfolded, with a small CNN in each step.
_target_: vfdtorch.receiver.NeuralEstimator
checkpoint: null  # null: the pretrained weights, or in training a fresh start
steps: 4
uses_decoder: true  # uses the decoder's LLRs from the second receiver iteration on
hidden: 16
