# The LDPC code of 3GPP 38.212. It needs the `ldpc` extra.
_target_: vfdtorch.coding.Ldpc5g
info_bits: 512
coded_bits: 1024
iterations: 20
stop_llr: 12.0
