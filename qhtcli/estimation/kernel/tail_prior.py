"""Made-up training samples just beyond the real ones, which keep a fitted polynomial tame there.

Without them, one held-out sample in a million can land a thousand standard deviations out and carry a third of the
variance. They are the real samples, smeared in x. They only shape the coefficients, and are never averaged.
"""

from dataclasses import replace

import numpy as np

from qhtcli.estimation.kernel.null_basis import NullBasis
from qhtcli.estimation.kernel.sums import Sums

_SMEAR = 0.28
_SHARE = 0.15
"""The standard deviation of the smearing, and the weight beside the real samples. Both come from simulations."""


class TailPrior:
    """The sums of a basis over the smeared samples."""

    def __init__(self, basis: NullBasis) -> None:
        grid = basis.grid
        step = np.diff(grid.x).min()
        reach = int(5 * _SMEAR / step)
        bell = np.exp(-((np.arange(-reach, reach + 1) * step / _SMEAR) ** 2) / 2)
        smeared = np.array([[np.convolve(row, bell / bell.sum())[reach:-reach] for row in grid.total[0]]])
        self._basis = NullBasis(replace(grid, weights=smeared, mean_weights=smeared), basis.members)
        self.gram = _SHARE * self._basis.gram[0]

    def cross(self, sums: Sums) -> np.ndarray:
        """(columns, kernels)."""
        return _SHARE * self._basis.cross(Sums(self._basis.grid, sums.kernels))[0]
