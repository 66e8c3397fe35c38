"""The two HDF5 formats, safe writing, and readers of lab formats."""
