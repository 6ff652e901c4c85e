# @package _global_
# The grid of noise variances and LLR limits on which `detector=robust` is tuned, for one receiver
# iteration. Seed 600 is reserved for tuning.
defaults:
  - override /scheme: perfect
  - override /impairments: rough
  - override /modulation: qam16
  - override /detector: robust
seed: 600
baselines: []
destination:
  silence_prior: 0.0
sweep:
  snr_db: [24]
  max_runs: 256
  min_failed_runs: null
curves:
  - {detector: {noise_var: 1, llr_limit: 2}}
  - {detector: {noise_var: 1, llr_limit: 3}}
  - {detector: {noise_var: 1, llr_limit: 4}}
  - {detector: {noise_var: 1, llr_limit: 6}}
  - {detector: {noise_var: 1, llr_limit: 30}}
  - {detector: {noise_var: 2, llr_limit: 2}}
  - {detector: {noise_var: 2, llr_limit: 3}}
  - {detector: {noise_var: 2, llr_limit: 4}}
  - {detector: {noise_var: 2, llr_limit: 6}}
  - {detector: {noise_var: 2, llr_limit: 30}}
  - {detector: {noise_var: 4, llr_limit: 2}}
  - {detector: {noise_var: 4, llr_limit: 3}}
  - {detector: {noise_var: 4, llr_limit: 4}}
  - {detector: {noise_var: 4, llr_limit: 6}}
  - {detector: {noise_var: 4, llr_limit: 30}}
  - {detector: {noise_var: 8, llr_limit: 2}}
  - {detector: {noise_var: 8, llr_limit: 3}}
  - {detector: {noise_var: 8, llr_limit: 4}}
  - {detector: {noise_var: 8, llr_limit: 6}}
  - {detector: {noise_var: 8, llr_limit: 30}}
  - {detector: {noise_var: 16, llr_limit: 2}}
  - {detector: {noise_var: 16, llr_limit: 3}}
  - {detector: {noise_var: 16, llr_limit: 4}}
  - {detector: {noise_var: 16, llr_limit: 6}}
  - {detector: {noise_var: 16, llr_limit: 30}}
