"""What the fused CPU kernels are written in. Only they import it, as it loads numba.

A kernel is a Python function that runs once, at compile time, and emits explicit
vector instructions. Loops over states and constellation points unroll as it runs,
and nothing depends on whether LLVM would have vectorised a loop by itself.
"""
