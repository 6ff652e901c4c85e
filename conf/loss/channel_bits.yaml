# The cross-entropy of the coded bits. The destination runs no decoder.
_target_: vfdtorch.learning.ChannelBits
