# @package _global_
# Seven detectors under hardware impairments: a nonlinear power amplifier and impulsive noise.
# Every transmitter draws its own amplifier in each run, the relays forward without errors, and the
# destination makes four receiver iterations. The settings of the baselines were tuned on seed 600.
# The pretrained weights of `learned` were trained for one fixed amplifier, as a warning says.
defaults:
  - override /scheme: perfect
  - override /destination: reliability_aware
  - override /impairments: rough
  - override /modulation: qam16
impairments:
  amplifier:
    backoff_db: [0, 3]
    phase_deg: [-25, 25]
destination:
  passes: 4
baselines: []
sweep:
  snr_db: [11, 13, 15, 17, 19]
  max_runs: 320
  min_failed_runs: 60
compare:
  reference: adaptive
  rate: fer
  target_ber: 0.01
curves:
  - {label: adaptive, detector: adaptive}
  - {label: "told (genie-aided)", detector: told}
  - {label: "robust, mixture", detector: robust, detector.noise: mixture}
  - label: "robust, calibrated"
    detector: robust
    detector.calibrated: true
    detector.noise_var: 1
    detector.llr_limit: 3
    destination.robust: true
  - {label: robust, detector: robust, detector.noise_var: 1, detector.llr_limit: 3, destination.robust: true}
  - {label: "learned, pretrained", detector: learned, destination.robust: true}
  - {label: nominal, detector: nominal, destination.robust: true}
