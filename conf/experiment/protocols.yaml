# @package _global_
# The paper's scheme as published, and then every protocol with four receiver iterations and its
# best relay power of at most 0 dB, from experiment=power. All carry about one bit a sample.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
baselines: []
outage: [decode, perfect]
sweep:
  snr_db: [0, 3, 6, 9, 12, 15, 18, 21, 24]
  max_runs: 4096
  min_failed_runs: 500
  importance_sampling: true
compare:
  rate: fer
  target_ber: 0.01
curves:
  - {label: "the paper's scheme", destination: modified_map}
  - {label: "direct", scheme: direct}
  - {label: "square_deviation, tuned", scheme.selector.epsilon: 1.0, power.relay_db: -9}
  - {label: "crc, tuned", scheme: crc, power.relay_db: -9}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "amplify", scheme: amplify}
  - {label: "full duplex, crc", protocol: full_duplex, scheme: crc}
  - {label: "joint", scheme: joint}
