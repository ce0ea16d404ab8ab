"""Just-in-time compilation: expressions to machine code, the compile cache, and SIMD operations.

This is the only folder that imports Numba or llvmlite, and so the only one that uses their private parts.
"""
