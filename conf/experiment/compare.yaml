# @package _global_
# Analytic, learned and oracle selectors on the same draws.
baselines: [llr_threshold, learned_threshold, neural, oracle, crc]
sweep:
  snr_db: [0, 6, 12, 18, 24]
  max_runs: 4096
