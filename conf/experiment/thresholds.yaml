# @package _global_
# The grid on which the analytic selectors are tuned. Its seed serves nothing else.
seed: 600
baselines: []
sweep:
  snr_db: [9]
  max_runs: 2048
  min_failed_runs: null
curves:
  - {scheme.selector.epsilon: 0.25}
  - {scheme.selector.epsilon: 0.2}
  - {scheme.selector.epsilon: 0.3}
  - {scheme.selector.epsilon: 0.35}
  - {scheme.selector.epsilon: 0.4}
  - {scheme.selector.epsilon: 0.5}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 0.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 1}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 1.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 2}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 1}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 1.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 2}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 3}}
