# For presets with many curves.
defaults: [default, _self_]
snr_db: [0, 6, 12, 18, 24]
max_runs: 4096
