# A first look, in seconds.
defaults: [default, _self_]
snr_db: [0, 6, 12, 18]
max_runs: 256
min_failed_runs: 50
