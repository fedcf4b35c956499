"""Everything that numba compiles: arrays and scalars in and out, no checks.

Kernels live in this one package because their cache is keyed by the hash of all its files. numba alone
would keep a stale caller when a function in another file changes.
"""
