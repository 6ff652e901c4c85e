defaults:
  - base
  - compare: default
  - _self_

command: report
inputs: []
