# @package _global_
# The grid on which each scheme's relay power is tuned. Its seed serves nothing else.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
seed: 600
baselines: []
sweep:
  snr_db: [18]
  max_runs: 768
  min_failed_runs: null
  importance_sampling: true
  over:
    power.relay_db: [-18, -15, -12, -9, -6, -3, 0]
curves:
  - {scheme: square_deviation}
  - {scheme: crc}
  - {scheme: threshold}
  - {scheme: joint}
  - {scheme: amplify}
  - {scheme: perfect}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
