# @package _global_
# The Gaussian mixtures among which `detector=robust detector.noise=mixture` is tuned. Seed 600 is
# reserved for tuning. The noise here is impulsive. For Student noise add impairments=heavy_tailed,
# and for Gaussian noise add impairments=amplifier sweep.snr_db=10.
defaults:
  - override /scheme: perfect
  - override /destination: reliability_aware
  - override /impairments: rough
  - override /modulation: qam16
  - override /detector: robust
seed: 600
baselines: []
impairments:
  amplifier:
    _target_: vfdtorch.channel.Rapp
    backoff_db: [0, 3]
    phase_deg: [-25, 25]
detector:
  noise: mixture
destination:
  passes: 4
sweep:
  snr_db: [13]
  max_runs: 96
  min_failed_runs: null
compare:
  rate: fer
curves:
  - {detector: {outlier_chance: 0.05, outlier_var: 100, noise_var: 1}}
  - {detector: {outlier_chance: 0.05, outlier_var: 100, noise_var: 0.7}}
  - {detector: {outlier_chance: 0.05, outlier_var: 100, noise_var: 1.4}}
  - {detector: {outlier_chance: 0.1, outlier_var: 100, noise_var: 1}}
  - {detector: {outlier_chance: 0.1, outlier_var: 30, noise_var: 1.4}}
  - {detector: {outlier_chance: 0.1, outlier_var: 15, noise_var: 1}}
  - {detector: {outlier_chance: 0.01, outlier_var: 10, noise_var: 1}}
  - {detector: {outlier_chance: 0.001, outlier_var: 3, noise_var: 1}}
