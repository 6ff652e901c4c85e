# Genie-aided: knows every amplifier and the noise distribution.
_target_: vfdtorch.receiver.ToldDetector
