# A neural network without a signal model. The mlp has pretrained weights for QPSK.
_target_: vfdtorch.receiver.NeuralDetector
checkpoint: null  # null: the pretrained weights, or in training a fresh start
order: ${oc.select:modulation.order,16}
architecture: mlp  # or conv: residual, dilated convolutions over the positions
width: 64
depth: 4
