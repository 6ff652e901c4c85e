# @package _global_
# The paper's scheme, where the best of two, three or four relays listens.
defaults:
  - override /protocol: opportunistic
baselines: []
sweep:
  snr_db: [6, 12, 18]
  max_runs: 1024
  min_failed_runs: null
curves:
  - {label: "2 relays", protocol.relays: 2}
  - {label: "3 relays", protocol.relays: 3}
  - {label: "4 relays", protocol.relays: 4}
