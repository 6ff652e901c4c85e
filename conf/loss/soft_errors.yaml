# A smooth count of the destination's errors.
_target_: vfdtorch.learning.SoftErrors
