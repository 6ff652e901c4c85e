_target_: vfdtorch.coding.SerialCode
info_bits: 512
generators: [3, 2]  # octal
feedback: null
terminated: false
doping: 2
iterations: 10
stop_llr: 12.0
interleaver_seed: 0
