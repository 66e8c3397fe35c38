"""The automatic choice of null functions: for each target, the cross-fitted candidate that surely gains most.

Cross-fitting keeps each candidate unbiased, but choosing among them does not. A kernel with a heavy tail has a low
variance just when its mean is low too, so the least variance alone picks low values with small error bars. Two rules
prevent that: a gain counts only beyond its own noise, and a kernel gets no more columns than its samples can carry.
"""

import math

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.fit import Fit, most_columns, shifts
from qhtcli.estimation.kernel.ladder import Ladder, Rungs
from qhtcli.estimation.kernel.null_basis import NullBasis
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.estimation.kernel.tail_prior import TailPrior
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.result import LARGE_SHIFT
from qhtcli.physics.null_functions import FAMILIES, members

_MOST = {"I": 16, "II": 10, "III": 55}
_CAUTION = 2
"""Standard errors of a gain, from its scatter between the folds, that are taken off before candidates compete."""
_CAUTION_UNBOUNDED = 4
"""The same for a moment. Its gain and its mean come from the same far samples, so a chance gain means a low value."""
_WITH_PRIOR = 0.2
"""The tail prior has seen the held-out fold, so its candidates get this share of the columns: about as few as could be
fitted on all samples without a bias."""
_LEAST_FOR_PRIOR = 90
"""Columns. With fewer allowed, the candidates without it do better."""


class CrossFit:
    """Chooses among all families, or within one, with at most `most` members."""

    def __init__(self, grid: Grid, family: str = "auto", most: int | None = None) -> None:
        families = FAMILIES if family == "auto" else (family,)
        orders = {name: members(name, _MOST[name])[:most] for name in families}
        union = sorted({member for order in orders.values() for member in order}, key=lambda m: (m.k + m.n, m.n))
        self.basis = NullBasis(grid, union)
        self.warnings: list[Notice] = []
        # No kernel has more than half of the samples behind its variance, unless it is all but constant.
        widest = float(most_columns(grid.size / 2))
        ladders = [Ladder(self.basis, name, order, widest) for name, order in orders.items()]
        if "III" in orders and len(self.basis) and _WITH_PRIOR * widest > _LEAST_FOR_PRIOR:
            ladders.append(Ladder(self.basis, "III", orders["III"], _WITH_PRIOR * widest, TailPrior(self.basis)))
        self._ladders = [ladder for ladder in ladders if len(ladder.widths)]

    def fit(self, sums: Sums, parts: int, is_unbounded: bool) -> Fit:
        caution = _CAUTION_UNBOUNDED if is_unbounded else _CAUTION
        plain, size = sums.squares.sum(axis=0), sums.grid.size
        beta, (change, change_squares) = np.zeros((len(self.basis), len(plain))), np.zeros((2, len(plain)))
        squares, choice = plain.copy(), np.full(len(plain) // parts, "plain", "U8")
        best = 1e-9 * _by_target(plain, parts)
        cross = self.basis.cross(sums) if self._ladders else plain
        for ladder in self._ladders:
            rungs = ladder.climb(sums, cross)
            gains = _gains(rungs)
            sure = _by_target(gains, parts) - caution * _noise(_by_target(rungs.gains, parts))
            allowed = (
                ladder.widths[:, None] <= most_columns(sums.support(parts)) * (_WITH_PRIOR if ladder.prior else 1)
            ) & (sure < _by_target(plain, parts))
            sure = np.where(allowed, sure, -np.inf)
            wins = sure.max(axis=0) > best * (1 + 1e-9)
            rung = sure.argmax(axis=0)[wins]
            best[wins], choice[wins] = sure.max(axis=0)[wins], ladder.names[rung]
            own, rung = np.flatnonzero(np.tile(wins, parts)), np.tile(rung, parts)
            beta[:, own] = 0
            beta[np.ix_(ladder.columns, own)] = ladder.beta(rungs.scores[..., own], rung)
            squares[own] = np.maximum(plain[own] - gains[rung, own], 0)
            change[own], change_squares[own] = rungs.change[rung, own] / size, rungs.change_squares[rung, own]
        shift = shifts(change, change_squares, size, parts)
        sound = np.abs(shift) <= LARGE_SHIFT
        kept = np.tile(sound, parts)
        return Fit(beta * kept, change * kept, np.where(kept, squares, plain), shift, np.where(sound, choice, "plain"))


def _gains(rungs: Rungs) -> np.ndarray:
    """What each candidate takes off N² times the variance of the mean.

    Noise in the coefficients lowers the held-out gain and raises the fitted one by the same amount. It also correlates
    the folds, since each is fitted on the others, and that costs the same amount once more.
    """
    held_out = rungs.gains.sum(axis=0)
    return np.minimum(held_out - (rungs.fitted_gain - held_out) / 2, rungs.fitted_gain)


def _noise(by_fold: np.ndarray) -> np.ndarray:
    """The standard error of a sum over the folds."""
    return by_fold.std(axis=0, ddof=1) * math.sqrt(len(by_fold))


def _by_target(values: np.ndarray, parts: int) -> np.ndarray:
    """The real and imaginary parts' figures added, along the last axis."""
    return values.reshape(*values.shape[:-1], parts, -1).sum(axis=-2)
