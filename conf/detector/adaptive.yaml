# Decision-directed: estimates each transmitter's distortion and the noise from its decoded frames.
_target_: vfdtorch.receiver.AdaptiveDetector
checkpoint: null  # It needs no training. A checkpoint holds tuned constants of its loop.
components: 2  # Gaussians in the noise mixture, on one carrier
