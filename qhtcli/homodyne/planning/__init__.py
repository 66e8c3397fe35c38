"""Planning a measurement: how many samples to take at each phase. Start at allocation.py."""
