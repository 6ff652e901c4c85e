# Measured or ray-traced channel gains. A file with subcarriers switches the link to OFDM.
defaults: [rayleigh, _self_]
_target_: vfdtorch.channel.RecordedChannel.from_file
file: null  # complex gains, [snapshots] or [snapshots, subcarriers]
columns: null  # [first, last], counted from 0 and both included
variable: null  # where the file holds several arrays
snapshots_in: null  # rows or columns; null takes rows, if there are more of them
training_share: 0.25  # the last snapshots, which evaluation never uses
