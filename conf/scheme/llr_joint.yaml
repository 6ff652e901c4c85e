# The neural selector's baseline: a threshold on the decoder's LLRs after joint detection.
defaults: [llr_threshold, _self_]
selector:
  llr: joint
