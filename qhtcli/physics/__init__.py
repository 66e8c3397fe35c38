"""States, kernels and null functions: arrays in, arrays out."""
