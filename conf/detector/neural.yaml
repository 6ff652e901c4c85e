# A network with no model inside. Weights ship for the mlp on QPSK.
_target_: vfdtorch.receiver.NeuralDetector
checkpoint: null  # null: the shipped weights, or in training a fresh start
order: ${oc.select:modulation.order,16}
architecture: mlp  # or conv: residual, dilated convolutions over the positions
width: 64
depth: 4
