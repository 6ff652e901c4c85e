_target_: vfdtorch.coding.PlainCode
info_bits: 512
generators: [7, 5]  # octal
feedback: null
terminated: true
max_log: false
