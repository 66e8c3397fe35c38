"""Averaging kernels over the samples, which the tests of the data need as much as the kernel method does."""
