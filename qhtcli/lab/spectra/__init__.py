"""The files of `spectrum`, time traces or a spectrum analyser's tables, as power spectra."""
