"""Two detectors on two modes: their covariance, their joint density matrix, and whether they are entangled.

Inside this package quadratures are scaled to a vacuum variance of 1, so that σ = 1 is the vacuum. Only the histogram
of `maxlik` and the stored result are for the usual 1/4.
"""
