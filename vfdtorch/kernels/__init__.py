"""The vector language and every compiled kernel. They take plain tensors and tables.

`elementwise`, `masks`, `operators` and `tables` are light. The others load numba, and are
imported when a kernel is first needed.
"""
