# Each part learns from the loss that suits it. `train.objective` and `train.loss` adjust it.
_target_: vfdtorch.learning.DefaultLoss
