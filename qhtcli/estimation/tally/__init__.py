"""One pass over the samples, into integer sums that merge exactly."""
