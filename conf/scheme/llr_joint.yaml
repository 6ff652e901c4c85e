# The neural selector's rival: a plain rule on the joint detector's decoded LLRs.
defaults: [llr_threshold, _self_]
selector:
  llr: joint
