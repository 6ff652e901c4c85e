# @package _global_
# Two-path relaying against its textbook rivals, at about one bit a sample and equal power limits.
baselines: []
outage: [decode, perfect]
sweep:
  snr_db: [0, 3, 6, 9, 12, 15, 18, 21, 24]
  max_runs: 4096
  min_failed_runs: 500
  importance_sampling: true
curves:
  - {label: "the paper's scheme"}
  - {label: "joint", scheme: joint, destination: reliability_aware, destination.passes: 4}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "amplify", scheme: amplify}
  - {label: "full duplex, crc", protocol: full_duplex, scheme: crc, destination: reliability_aware, destination.passes: 4}
