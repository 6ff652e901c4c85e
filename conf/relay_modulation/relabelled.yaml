# 16-QAM with the best labels that scripts/search_labels.py finds. It needs a modulation of order 16.
_target_: vfdtorch.modem.relabelled
permutation: [13, 9, 5, 1, 12, 11, 4, 0, 15, 8, 7, 3, 14, 10, 6, 2]
