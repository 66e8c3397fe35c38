"""Temporal modes: the weights w that turn a segment y of a photocurrent into a quadrature x = Σ w(t)·y(t)."""
