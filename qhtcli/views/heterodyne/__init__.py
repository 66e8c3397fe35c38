"""How heterodyne shots and their results are shown."""
