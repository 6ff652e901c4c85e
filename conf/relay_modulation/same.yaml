# The relays take the link's modulation.
_target_: null
