"""Steady light: noise spectra over the shot noise, and the model of the oscillator that made them."""
