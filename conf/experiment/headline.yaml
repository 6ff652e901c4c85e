# @package _global_
# The paper's scheme and ours, between CRC relaying and a perfect relay.
defaults:
  - override /destination: reliability_aware
destination:
  passes: 4
baselines: [neural, joint, crc, perfect]
