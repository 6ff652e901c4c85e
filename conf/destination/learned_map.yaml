_target_: vfdtorch.destination.LearnedMap
checkpoint: null  # null: untrained, which computes what modified_map does
silence_prior: 0.2
llr_limit: 15.0
iterations: ${oc.select:code.iterations,1}
hidden: 16
