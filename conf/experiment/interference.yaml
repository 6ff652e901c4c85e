# @package _global_
# The four readings of the paper's noise variance at the relay.
baselines: [crc]
compare:
  reference: crc
curves:
  - {label: inferred, relay.interference: inferred}
  - {label: symbol, relay.interference: symbol}
  - {label: frame, relay.interference: frame}
  - {label: full, relay.interference: full}
