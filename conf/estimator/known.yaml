# Genie-aided: perfect channel knowledge.
_target_: vfdtorch.receiver.KnownGains
