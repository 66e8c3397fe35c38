"""Estimates that average a kernel over the samples, plain or with null functions added."""
