# Your own parity-check matrix.
_target_: vfdtorch.coding.Ldpc.from_file
file: null  # an alist, or an array of zeros and ones
variable: null  # in a file that holds several arrays
punctured: []  # columns that are not sent, counted from 0, such as [0,5] or '0:23'
transposed: null  # whether the file's rows are the bits; null takes the longer side for them
iterations: 20
stop_llr: 12.0
