# One carrier, or OFDM where the channel or the hardware needs it. Null is the value of ofdm.yaml.
_target_: null
subcarriers: null
spacing: null
prefix: null
oversampling: null
pilot_symbols: null
