"""Reports of noise spectra, and of the oscillator that was fitted to them."""
