"""From samples to a data set: the tally, the design of the phases, the moments, and averages of kernels."""
