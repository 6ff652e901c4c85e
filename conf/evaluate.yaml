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
study: null
