# The LDPC code of 3GPP 38.212. It needs the `ldpc` extra.
_target_: vfdtorch.coding.Ldpc5g
info_bits: 512
coded_bits: 1024
iterations: 20
stop_llr: 12.0
stop_on_syndrome: false  # also stop a frame once it meets every check; leaves its LLRs weaker
algorithm: sum_product  # or min_sum
normalisation: 0.75  # the factor on the messages of min_sum
learn_normalisation: false  # make it a parameter for `vfdtorch train`
checkpoint: null  # of a learned normalisation
