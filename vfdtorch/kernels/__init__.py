"""The vector language and every compiled kernel. They take plain tensors and tables.

Numba or Triton is loaded when a kernel is first needed.
"""
