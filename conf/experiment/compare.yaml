# @package _global_
# Model-based, learned and genie-aided selectors, compared on common random numbers.
defaults:
  - override /sweep: coarse
baselines: [llr_threshold, learned_threshold, llr_joint, neural, oracle, crc]
