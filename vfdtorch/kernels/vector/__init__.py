"""The language that the kernels are written in.

A kernel is a Python function that runs once, at compile time, and emits explicit
vector instructions. Loops over states and constellation points unroll as it runs,
and nothing depends on whether LLVM would have vectorised a loop by itself.
"""
