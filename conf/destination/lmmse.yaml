# For scheme=amplify. It needs the channel gains of every hop in the run.
_target_: vfdtorch.destination.Lmmse
passes: 4
llr_limit: 15.0
