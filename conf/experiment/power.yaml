# @package _global_
# The grid on which each scheme's relay power is tuned, and epsilon with it. Read each scheme at the
# SNR where its FER is nearer to 0.01. This seed serves only tuning.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
seed: 600
baselines: []
sweep:
  snr_db: [9, 15]
  max_runs: 1024
  min_failed_runs: null
  over:
    power.relay_db: [-15, -12, -9, -6, -3, 0]
compare:
  rate: fer
curves:
  - {label: "ε = 0.25", scheme.selector.epsilon: 0.25}
  - {label: "ε = 0.5", scheme.selector.epsilon: 0.5}
  - {label: "ε = 1", scheme.selector.epsilon: 1.0}
  - {label: "ε = 2", scheme.selector.epsilon: 2.0}
  - {scheme: crc}
  - {scheme: neural}
  - {scheme: joint}
  - {label: "crc, joint relay", scheme: crc, relay: joint}
  - {scheme: amplify}
  - {scheme: perfect}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "full duplex, crc", protocol: full_duplex, scheme: crc}
