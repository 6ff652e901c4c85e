# @package _global_
# Ways of relaying in virtual full duplex: the paper's scheme as published, and then each with four
# receiver iterations and its best relay power of at most 0 dB, from experiment=power.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
baselines: []
compare:
  rate: fer
  target_ber: 0.01
curves:
  - {label: "the paper's scheme", destination: modified_map}
  - {scheme: square_deviation, scheme.selector.epsilon: 1.0, power.relay_db: -9, label: "square_deviation, tuned"}
  - {scheme: crc, power.relay_db: -9, label: "crc, tuned"}
  - {scheme: neural, power.relay_db: -9, label: "neural, tuned"}
  - {scheme: amplify}
  - {scheme: crc, relay: joint, label: "crc, joint relay"}
  - {scheme: joint}
  - {scheme: perfect}
