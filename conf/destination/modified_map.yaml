_target_: vfdtorch.destination.ModifiedMap
silence_prior: 0.2
llr_limit: 15.0
