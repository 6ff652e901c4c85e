# @package _global_
# Hand-built and learned estimators, and their bound, on moving nodes with real relays.
defaults:
  - override /scheme: joint
  - override /destination: reliability_aware
  - override /channel: mobile
destination:
  passes: 3
baselines: []
sweep:
  snr_db: [1, 3, 5, 7, 9]
  max_runs: 640
  min_failed_runs: 300
compare:
  reference: data_aided
curves:
  - {label: neural, estimator: neural}
  - {label: "known (bound)", estimator: known}
  - {label: data_aided, estimator: data_aided}
  - {label: pilots, estimator: pilots}
