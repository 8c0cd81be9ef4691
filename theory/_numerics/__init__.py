"""Precision, roots, quadrature, convolution and special functions. It knows no ecology."""
