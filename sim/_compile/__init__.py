"""Compiling kernels and users' expressions with numba."""
