# Your own parity-check matrix.
_target_: vfdtorch.coding.Ldpc.from_file
file: null  # an alist, or an array of zeros and ones
variable: null  # in a file that holds several arrays
punctured: []  # columns that are not sent, counted from 0, such as [0,5] or '0:23'
transposed: null  # whether the file's rows are the bits; null takes the longer side for them
iterations: 20
stop_llr: 12.0
stop_on_syndrome: false  # also stop a frame once it meets every check; leaves its LLRs weaker
algorithm: sum_product  # or min_sum
normalisation: 0.8  # the factor on the messages of min_sum
learn_normalisation: false  # make it a parameter for `vfdtorch train`
checkpoint: null  # of a learned normalisation
