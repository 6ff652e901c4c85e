# Amplify-and-forward. It includes an lmmse destination, which destination=lmmse replaces.
selector:
  _target_: vfdtorch.relay.Always
relay:
  _target_: vfdtorch.relay.Amplify
destination:
  _target_: vfdtorch.destination.Lmmse
  name: lmmse
  passes: 4
  llr_limit: 15.0
