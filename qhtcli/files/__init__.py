"""Our own files: the HDF5 formats of samples and of results, plans, and safe writing."""
