defaults:
  - base
  - compare: default
  - figure: default
  - _self_

command: report
inputs: []
encoding: null  # of tables that are not Unicode, such as cp1251
figures: true  # false writes only the tables
mat: false  # also write the table as results.mat, for MATLAB and Octave
overlay:  # for curves whose files do not say what they hold
  columns: null  # one of snr, ebn0, ber, fer, label and skip for each column
  rate: null  # ber or fer
  axis: null  # snr or ebn0
