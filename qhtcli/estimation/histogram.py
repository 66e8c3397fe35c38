"""Samples counted by phase and quadrature: the input of maximum likelihood and of the plots."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[j, i]` samples of row j lie within `step / 2` of `x[i]`.

    Phases are folded into a half circle, with x negated where π was taken off. A row is a fixed phase or a narrow
    range of a continuous one. Phase-averaged data has one row and no `phases`.
    """

    counts: np.ndarray
    """(J, X) integers. Every row holds a sample."""
    x: np.ndarray
    """(X,) ascending centres, (integer + 1/2)·step. Bins that no row uses may be missing, as before an outlier."""
    step: float
    phases: np.ndarray | None
    """(J,) ascending mean phase of each row, in [0, π) or a little outside."""
    spread: np.ndarray
    """(J,) standard deviation of the phase within each row: 0 for a fixed phase."""
    sign: np.ndarray
    """(J,) mean of the ±1 that folding applied to x. A detector offset c shifts row j by c·sign[j]."""
