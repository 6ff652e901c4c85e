# Models the amplifier as a gain plus Gaussian distortion, widens the noise, and clips the LLRs.
_target_: vfdtorch.receiver.RobustDetector
noise_var: null  # null: as tuned for the link's kind of noise
llr_limit: null  # null: as tuned for the link's kind of noise
calibrated: false  # true: it knows the constellation at the amplifier's output
noise: gaussian  # or mixture: two Gaussians, of which the first has noise_var
outlier_chance: null  # the weight of the second; null: as tuned
outlier_var: null  # the variance of the second; null: as tuned
