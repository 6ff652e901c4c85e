# @package _global_
# The paper's figure 4: the four schemes at three inter-relay variances.
baselines: []
compare:
  reference: crc
curves:
  - {scheme: square_deviation, channel.inter_relay: 1.0}
  - {scheme: perfect, channel.inter_relay: 1.0}
  - {scheme: crc, channel.inter_relay: 1.0}
  - {scheme: threshold, channel.inter_relay: 1.0}
  - {scheme: square_deviation, channel.inter_relay: 0.01}
  - {scheme: perfect, channel.inter_relay: 0.01}
  - {scheme: crc, channel.inter_relay: 0.01}
  - {scheme: threshold, channel.inter_relay: 0.01}
  - {scheme: square_deviation, channel.inter_relay: 0.0}
  - {scheme: perfect, channel.inter_relay: 0.0}
  - {scheme: crc, channel.inter_relay: 0.0}
  - {scheme: threshold, channel.inter_relay: 0.0}
