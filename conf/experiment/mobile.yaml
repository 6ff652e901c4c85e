# @package _global_
# Pilot-based, data-aided and neural channel estimation against perfect channel knowledge, on a
# time-varying channel. The relays use joint detection, and the destination makes three receiver
# iterations.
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
  - {label: "known (genie-aided)", estimator: known}
  - {label: data_aided, estimator: data_aided}
  - {label: pilots, estimator: pilots}
