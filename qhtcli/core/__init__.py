"""What every part shares: errors, warnings, limits, samples, and the estimates and results that are made of them."""
