"""Homodyne detection of one mode: samples (x, φ). Start at analysis.py, which lists the steps."""
