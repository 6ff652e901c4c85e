# @package _global_
# One scheme against square deviation, at three variances of the inter-relay interference and with
# two destinations. It is `learned_threshold` unless you set `scheme`.
defaults:
  - override /scheme: learned_threshold
baselines: []
compare:
  reference: square_deviation
sweep:
  snr_db: [6, 12, 18, 24]
  max_runs: 2560
  min_failed_runs: null
  importance_sampling: true
curves:
  - {scheme: square_deviation, destination: modified_map, channel.inter_relay: 1.0}
  - {destination: modified_map, channel.inter_relay: 1.0}
  - {scheme: square_deviation, destination: modified_map, channel.inter_relay: 0.01}
  - {destination: modified_map, channel.inter_relay: 0.01}
  - {scheme: square_deviation, destination: modified_map, channel.inter_relay: 0.0}
  - {destination: modified_map, channel.inter_relay: 0.0}
  - {scheme: square_deviation, destination: reliability_aware, channel.inter_relay: 1.0}
  - {destination: reliability_aware, channel.inter_relay: 1.0}
  - {scheme: square_deviation, destination: reliability_aware, channel.inter_relay: 0.01}
  - {destination: reliability_aware, channel.inter_relay: 0.01}
  - {scheme: square_deviation, destination: reliability_aware, channel.inter_relay: 0.0}
  - {destination: reliability_aware, channel.inter_relay: 0.0}
