# Trained points and a trained noise mixture.
_target_: vfdtorch.receiver.LearnedDetector
checkpoint: null  # null: the shipped weights, or in training a fresh start
order: ${oc.select:modulation.order,16}
components: 2
