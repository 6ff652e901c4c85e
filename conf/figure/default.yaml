x: auto  # snr, ebn0 or a key of sweep.over
pick: []  # labels or schemes, in the legend's order; empty is all
labels: null  # new names: a list in the legend's order, or a mapping from the old ones
xlabel: null
xlim: null  # [low, high]
ylim: null
width: null  # column, page or inches
height: null  # inches
math: false  # true renders $...$ in labels
style: null  # a matplotlib style's name, or a style sheet's path
