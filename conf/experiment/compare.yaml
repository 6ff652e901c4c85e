# @package _global_
# Analytic, learned and oracle selectors on the same draws.
defaults:
  - override /sweep: coarse
baselines: [llr_threshold, learned_threshold, llr_joint, neural, oracle, crc]
