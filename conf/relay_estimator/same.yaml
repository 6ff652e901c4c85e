# The relays take the link's estimator.
_target_: null
