"""Heterodyne detection, which records both quadratures of each shot as z = I + iQ. analysis.py lists the steps.

A shot is a + h†, where h is the amplifier's noise with N thermal photons. Scaled so that the vacuum has ⟨|z|²⟩ = 1, it
is a draw from the Q function of the state after a loss η = 1/(1 + N).
"""
