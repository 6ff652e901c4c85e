# Trained points of unit mean energy. They start as QAM.
_target_: vfdtorch.modem.LearnedConstellation
checkpoint: null
order: 16
