"""From samples to a tally, the design of their phases, and the weights that the estimators work on."""
