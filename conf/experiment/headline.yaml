# @package _global_
# The paper's scheme and ours, beside CRC relaying on either relay, amplifying, and a perfect relay.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
baselines: []
curves:
  - {scheme: square_deviation}
  - {scheme: neural}
  - {scheme: joint}
  - {scheme: crc}
  - {scheme: crc, relay: joint, label: "crc, joint relay"}
  - {scheme: amplify}
  - {scheme: perfect}
