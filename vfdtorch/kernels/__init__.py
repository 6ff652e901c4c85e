"""The vector language and every compiled kernel. They take plain tensors and tables.

LLVM or Triton is loaded when a kernel is first needed.
"""
