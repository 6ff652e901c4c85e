_target_: vfdtorch.destination.ReliabilityAware
passes: 1
em_steps: 12
silence_prior: 0.2
error_prior: 0.1
robust: false  # true also estimates an error rate for the source's copy, which helps under impairments
