"""Tails of distributions. SciPy has them, but importing it would take longer than a small analysis does."""

import math


def chi2_tail(chi2: float, dof: int) -> float:
    """The chance of a χ² this large, from the finite series for a whole number of degrees of freedom."""
    if chi2 <= 0:
        return 1.0
    half = chi2 / 2
    powers = (k + dof % 2 / 2 for k in range(dof // 2))
    series = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return min(1.0, series + dof % 2 * math.erfc(math.sqrt(half)))
