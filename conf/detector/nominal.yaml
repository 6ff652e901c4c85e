# MAP detection that assumes the ideal constellation and Gaussian noise of variance 1.
_target_: vfdtorch.receiver.NominalDetector
