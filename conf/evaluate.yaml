defaults:
  - link
  - sweep: default
  - compare: default
  - figure: default
  - _self_
  - experiment: null

command: evaluate
label: null
baselines: [perfect, crc, threshold]
curves: []
outage: []  # drawn under the FER: any of direct, decode, amplify and perfect
study: null
figures: true  # false writes only the tables, from which `vfdtorch report` can draw later
draws: host  # or device: other draws, made where they are used
pass_blocks: null  # blocks in one batch; null chooses by the device and the link
