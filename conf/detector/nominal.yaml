# The ideal points, and Gaussian noise of variance 1.
_target_: vfdtorch.receiver.NominalDetector
