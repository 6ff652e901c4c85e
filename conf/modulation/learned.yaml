# A trained constellation of unit mean energy. It starts as QAM.
_target_: vfdtorch.modem.LearnedConstellation
checkpoint: null
order: 16
