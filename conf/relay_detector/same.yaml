# The relays take the link's detector.
_target_: null
