# @package _global_
# How the clip on the destination's LLRs changes each scheme.
defaults:
  - override /sweep: coarse
baselines: []
compare:
  reference: crc
curves:
  - {label: "crc, limit 4", scheme: crc, destination.llr_limit: 4}
  - {label: "ε = 0.25, limit 4", scheme.selector.epsilon: 0.25, destination.llr_limit: 4}
  - {label: "ε = 1, limit 4", scheme.selector.epsilon: 1, destination.llr_limit: 4}
  - {label: "crc, limit 15", scheme: crc, destination.llr_limit: 15}
  - {label: "ε = 0.25, limit 15", scheme.selector.epsilon: 0.25, destination.llr_limit: 15}
  - {label: "ε = 1, limit 15", scheme.selector.epsilon: 1, destination.llr_limit: 15}
  - {label: "crc, limit none", scheme: crc, destination.llr_limit: null}
  - {label: "ε = 0.25, limit none", scheme.selector.epsilon: 0.25, destination.llr_limit: null}
  - {label: "ε = 1, limit none", scheme.selector.epsilon: 1, destination.llr_limit: null}
