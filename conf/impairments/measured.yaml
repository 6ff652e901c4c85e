# An amplifier that is fitted to two captures. It switches the link to OFDM.
defaults: [none, _self_]
amplifier:
  _target_: vfdtorch.channel.MeasuredAmplifier.from_files
  input: null  # a file of the samples that went in
  output: null  # a file of those that came out
  backoff_db: 0.0  # below the capture's drive
  input_variable: null  # where a file holds several arrays
  output_variable: null
