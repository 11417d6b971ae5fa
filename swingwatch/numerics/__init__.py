"""Numerical building blocks: numba compilation, SIMD types and sparse factors. Plain arrays come in and go out."""
