"""Blocks of runs, their records, intervals, stopping and the result store."""
