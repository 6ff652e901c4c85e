# MAP detection with a trained constellation and a trained Gaussian mixture for the noise.
_target_: vfdtorch.receiver.LearnedDetector
checkpoint: null  # null: the pretrained weights, or in training a fresh start
order: ${oc.select:modulation.order,16}
components: 2
