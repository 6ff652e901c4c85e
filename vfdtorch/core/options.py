"""The config option that selects each built-in class. A test checks these against conf/."""

_BY_PACKAGE = {
    "relay": {
        **{"SquareDeviation": "square_deviation", "LlrThreshold": "llr_threshold"},
        **{"LearnedThreshold": "learned_threshold", "NeuralSelector": "neural"},
        **{"Perfect": "perfect", "Crc": "crc", "ErrorThreshold": "threshold", "Oracle": "oracle"},
        **{"Always": "always", "Direct": "direct"},
        **{"PaperRelay": "paper", "JointRelay": "joint", "Amplify": "amplify"},
    },
    "destination": {
        **{"ModifiedMap": "modified_map", "ReliabilityAware": "reliability_aware"},
        **{"LearnedMap": "learned_map", "Lmmse": "lmmse"},
    },
    "channel": {
        **{"Rayleigh": "rayleigh", "Rician": "rician", "Nakagami": "nakagami", "Unfaded": "awgn"},
        **{"MobileChannel": "mobile", "Multipath": "multipath", "RecordedChannel": "recorded"},
        **{"Impulsive": "impulsive", "Student": "heavy_tailed", "Oscillator": "oscillator"},
        **{"MeasuredAmplifier": "measured", "SingleCarrier": "single_carrier", "Ofdm": "ofdm"},
    },
    "coding": {
        **{"SerialCode": "paper", "PlainCode": "convolutional", "Uncoded": "uncoded"},
        **{"Ldpc5g": "ldpc5g", "Ldpc": "ldpc", "LdpcFile": "ldpc"},
    },
    "modem": {"LearnedConstellation": "learned"},
    "receiver": {
        **{"NominalDetector": "nominal", "RobustDetector": "robust", "ToldDetector": "told"},
        **{"LearnedDetector": "learned", "AdaptiveDetector": "adaptive"},
        **{"NeuralDetector": "neural", "NeuralEstimator": "neural"},
        **{"PilotEstimator": "pilots", "DataAided": "data_aided", "KnownGains": "known"},
    },
    "network": {
        **{"TwoPath": "two_path", "HalfDuplex": "half_duplex", "FullDuplex": "full_duplex"},
        "Opportunistic": "opportunistic",
    },
}
OPTIONS = {
    f"vfdtorch.{package}.{name}": option
    for package, names in _BY_PACKAGE.items()
    for name, option in names.items()
}


def option_of_class(target: str) -> str:
    """The option that selects the class with this dotted name, or else the class's own name.

    Examples:
        >>> option_of_class("vfdtorch.receiver.ToldDetector"), option_of_class("mine.ToldDetector")
        ('told', 'ToldDetector')
    """
    return OPTIONS.get(target, target.rpartition(".")[2])


def option_in_column(cell: str) -> str:
    """The option for a `scheme` or `destination` cell, in which `simulate` writes a class name."""
    return (_BY_PACKAGE["relay"] | _BY_PACKAGE["destination"]).get(cell, cell)
