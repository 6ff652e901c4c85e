_target_: vfdtorch.coding.Uncoded
info_bits: 512
