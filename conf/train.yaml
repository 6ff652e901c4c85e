defaults:
  - link
  - loss: default
  - optimizer: adam
  - scheduler: exponential
  - training: default
  - _self_
  # Settings for an option of your own, or for a pair of options.
  - optional recipe/scheme: ${scheme}
  - optional recipe/destination: ${destination}
  - optional recipe/pair: ${scheme}_${destination}
  - optional recipe/modulation: ${modulation}
  - optional recipe/estimator: ${estimator}
  - optional recipe/detector: ${detector}

command: train
part: auto  # or some of selector, relay, destination, modulation, detector, estimator, and relay_* of the last three
ckpt_path: null  # A checkpoint to resume, bare weights to start from, or last
figures: true  # false draws no images for TensorBoard, which still gets the scalars
