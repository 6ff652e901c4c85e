# EM from the pilots' estimate, with soft symbols as further pilots.
_target_: vfdtorch.receiver.DataAided
steps: 4
uses_decoder: true  # uses the decoder's LLRs from the second receiver iteration on
