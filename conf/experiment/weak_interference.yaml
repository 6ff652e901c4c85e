# @package _global_
# The curves of experiment=protocols with 20 dB less inter-relay interference, tuned again for it.
# Every relay is then best at its power limit of 0 dB.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
channel:
  inter_relay: 0.01
baselines: []
sweep:
  snr_db: [7, 9, 11, 13, 15]
  max_runs: 2048
  min_failed_runs: 500
  importance_sampling: true
compare:
  rate: fer
  target_ber: 0.01
curves:
  - {label: "the paper's scheme", destination: modified_map}
  - {label: "square_deviation, tuned", scheme.selector.epsilon: 1.0}
  - {label: "crc, tuned", scheme: crc}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "amplify", scheme: amplify}
  - {label: "full duplex, crc", protocol: full_duplex, scheme: crc}
  - {label: "joint", scheme: joint}
