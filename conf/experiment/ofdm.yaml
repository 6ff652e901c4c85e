# @package _global_
# Two-path relaying and its rivals on OFDM with echoes. All estimate their gains from the pilots and
# make four passes. Epsilon and the quieter relays' power are the best on seed 600 at 6 dB.
defaults:
  - override /channel: multipath
  - override /destination: reliability_aware
destination:
  passes: 4
  robust: true
baselines: []
sweep:
  snr_db: [1, 2.5, 4, 5.5, 7, 8.5, 10]
  max_runs: 448
  min_failed_runs: 100
curves:
  - {label: "the paper's scheme", scheme.selector.epsilon: 0.35}
  - {label: "crc", scheme: crc}
  - {label: "crc, relays at -9 dB", scheme: crc, power.relay_db: -9}
  - {label: "half duplex, crc, 16-QAM", protocol: half_duplex, scheme: crc, modulation: qam16}
  - {label: "amplify", scheme: amplify}
  - {label: "joint", scheme: joint}
