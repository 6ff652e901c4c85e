# @package _global_
# The grid on which the thresholds of the model-based selectors are tuned: epsilon for square
# deviation, and the LLR magnitude for `llr_threshold`. Seed 600 is reserved for tuning.
seed: 600
baselines: []
sweep:
  snr_db: [6, 12, 18, 24]
  max_runs: 1024
  min_failed_runs: null
  importance_sampling: true
curves:
  - {scheme.selector.epsilon: 0.25}
  - {scheme.selector.epsilon: 0.2}
  - {scheme.selector.epsilon: 0.3}
  - {scheme.selector.epsilon: 0.4}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 0.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 0.75}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 1}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 1.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 2}}
  - {scheme: llr_threshold, scheme.selector: {llr: channel, threshold: 3}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 1.5}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 2}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 3}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 4}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 6}}
  - {scheme: llr_threshold, scheme.selector: {llr: decoder, threshold: 10}}
