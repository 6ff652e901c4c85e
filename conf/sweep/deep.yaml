# Very low error rates, by importance sampling.
snr_db: [0, 4, 8, 12, 16, 20, 24, 28, 32, 36, 40]
max_runs: 8192
min_failed_runs: 600
importance_sampling: true
over: null  # a grid of settings, such as {channel.inter_relay: [0, 0.01, 1]}
