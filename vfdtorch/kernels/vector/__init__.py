"""The language that the kernels are written in.

A kernel is a Python function that runs once, at compile time, and emits explicit vector
instructions for a target: LLVM's for the CPU, or Triton's source for a GPU. Loops over states and
constellation points unroll as it runs, and nothing depends on whether a compiler would have
vectorised a loop by itself.
"""
