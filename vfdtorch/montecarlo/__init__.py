"""The Monte Carlo simulation: blocks of runs, confidence intervals, stopping and storage."""
