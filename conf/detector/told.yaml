# A bound: the true points and the true noise law.
_target_: vfdtorch.receiver.ToldDetector
