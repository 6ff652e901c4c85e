defaults:
  - link
  - sweep: default
  - compare: default
  - _self_
  - experiment: null

command: evaluate
label: null
baselines: [perfect, crc, threshold]
curves: []
outage: []  # drawn under the FER: any of direct, decode, amplify and perfect
study: null
