# Joint detection of both signals. It works under any scheme's selector.
_target_: vfdtorch.relay.JointRelay
soft: false
passes: 1
