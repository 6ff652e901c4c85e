# @package _global_
# The paper's figure 3: BER for several thresholds.
baselines: [crc]
compare:
  reference: crc
curves:
  - {label: "ε = 0.1", scheme.selector.epsilon: 0.1}
  - {label: "ε = 0.25", scheme.selector.epsilon: 0.25}
  - {label: "ε = 0.5", scheme.selector.epsilon: 0.5}
  - {label: "ε = 1", scheme.selector.epsilon: 1.0}
  - {label: "ε = 2", scheme.selector.epsilon: 2.0}
