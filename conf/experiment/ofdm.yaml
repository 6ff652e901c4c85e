# @package _global_
# The curves of experiment=protocols on OFDM with multipath, tuned again for it on seed 600. Every
# receiver estimates its channel gains from the pilots.
defaults:
  - override /channel: multipath
  - override /destination: reliability_aware
destination:
  passes: 4
baselines: []
sweep:
  snr_db: [1.5, 2.25, 3, 3.75, 4.5, 5.25, 6, 7.5, 9, 10.5, 12, 13.5]
  max_runs: 768
  min_failed_runs: 200
compare:
  rate: fer
  target_ber: 0.01
curves:
  - {label: "the paper's scheme", destination: modified_map}
  - {label: "square_deviation, tuned", scheme.selector.epsilon: 2.0, power.relay_db: -9}
  - {label: "crc, tuned", scheme: crc, power.relay_db: -9}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "amplify", scheme: amplify}
  - {label: "full duplex, crc", protocol: full_duplex, scheme: crc}
  - {label: "joint", scheme: joint}
