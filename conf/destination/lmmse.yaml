# For scheme=amplify. It knows every gain of the run.
_target_: vfdtorch.destination.Lmmse
passes: 4
llr_limit: 15.0
