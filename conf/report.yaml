defaults:
  - base
  - compare: default
  - _self_

command: report
inputs: []
encoding: null  # of tables that are not Unicode, such as cp1251
