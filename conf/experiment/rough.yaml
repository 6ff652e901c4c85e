# @package _global_
# Hand-built and learned detectors, and their bound, on rough hardware with real relays.
defaults:
  - override /scheme: joint
  - override /destination: reliability_aware
  - override /impairments: rough
  - override /modulation: qam16
baselines: []
sweep:
  snr_db: [12, 15, 18, 21, 24, 30]
  max_runs: 384
  min_failed_runs: 200
compare:
  reference: robust
  target_ber: 0.1  # The robust detector has a floor not far below.
curves:
  - {label: learned, detector: learned}
  - {label: "told (bound)", detector: told}
  - {label: robust, detector: robust}
  - {label: "robust, calibrated", detector: robust, detector.calibrated: true}
  - {label: nominal, detector: nominal}
