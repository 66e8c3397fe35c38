"""Fits that know nothing of the measurement: the likelihood, its dimension and replicas, and Gaussian states."""
