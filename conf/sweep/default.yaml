snr_db: [0, 3, 6, 9, 12, 15, 18, 21, 24]
max_runs: 8192
min_failed_runs: 500
importance_sampling: false
over: null  # a grid of settings, such as {channel.inter_relay: [0, 0.01, 1]}
