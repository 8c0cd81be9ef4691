"""Random numbers for the kernels."""
