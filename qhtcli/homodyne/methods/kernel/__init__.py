"""Estimates that average a kernel over the samples, plain or with null functions added.

kernels.py builds the kernels, least_squares.py builds the paper's A and b, and averages.py computes the error bars.
"""
