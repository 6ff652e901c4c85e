# The cross-entropy of the channel bits. The destination runs no decoder.
_target_: vfdtorch.learning.ChannelBits
