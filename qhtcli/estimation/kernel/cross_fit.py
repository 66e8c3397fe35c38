"""Made-up training samples just beyond the real ones, which keep a fitted polynomial tame there.

Without them, one held-out sample in a million can land a thousand standard deviations out and carry a third of the
variance. They are the real samples, smeared in x. They only shape the coefficients, and are never averaged.

Cross-fitting every M of one family at once.

A candidate is fitted on nine folds and averaged on the tenth. The first M members are the leading columns of one
Cholesky factor, so a single factorisation for each fold gives all M.

The automatic choice of null functions: for each target, the cross-fitted candidate that surely gains most.

Cross-fitting keeps each candidate unbiased, but choosing among them does not. A kernel with a heavy tail has a low
variance just when its mean is low too, so the least variance alone picks low values with small error bars. Two rules
prevent that: a gain counts only beyond its own noise, and a kernel gets no more columns than its samples can carry.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.estimation.binned.grid import SampleGrid
from qhtcli.estimation.kernel.least_squares import NullFit, NullFunctions, inverse_roots, most_columns, shifts
from qhtcli.estimation.kernel.sums import KernelSums
from qhtcli.estimation.result import LARGE_SHIFT
from qhtcli.notices import Notice
from qhtcli.physics.null_functions import FAMILIES, Member, members

_SMEAR = 0.28
_SHARE = 0.15
"""The standard deviation of the smearing, and the weight beside the real samples. Both come from simulations."""


class TailPrior:
    """The sums of a basis over the smeared samples."""

    def __init__(self, basis: NullFunctions) -> None:
        grid = basis.grid
        step = np.diff(grid.x).min()
        reach = int(5 * _SMEAR / step)
        bell = np.exp(-((np.arange(-reach, reach + 1) * step / _SMEAR) ** 2) / 2)
        smeared = np.array([[np.convolve(row, bell / bell.sum())[reach:-reach] for row in grid.total[0]]])
        self._basis = NullFunctions(replace(grid, weights=smeared, mean_weights=smeared), basis.members)
        self.gram = _SHARE * self._basis.gram[0]

    def cross(self, sums: KernelSums) -> np.ndarray:
        """(columns, kernels)."""
        return _SHARE * self._basis.cross(KernelSums(self._basis.grid, sums.kernels))[0]


_RIDGE = 1e-12
"""Just above rounding. Much of the gain lies in nearly dependent columns: a ridge of 10⁻⁴ takes γ from 0.96 to 0.85."""


@dataclass(frozen=True, eq=False)
class CandidateScores:
    """Each candidate's figures for each real kernel, as sums over the samples of shape (candidates, kernels)."""

    gains: np.ndarray
    """(folds, candidates, kernels): how much less K scatters than R in the fold that was held out."""
    fitted_gain: np.ndarray
    """The same on the folds that were fitted, scaled to one pass over the samples."""
    change: np.ndarray
    """Σ (K − R)."""
    change_squares: np.ndarray
    scores: np.ndarray
    """(folds, columns, kernels): the coefficients of the orthonormal columns."""


class NestedFits:
    """The candidates of one family, as columns that are orthonormal on each fold's training samples."""

    def __init__(
        self,
        basis: NullFunctions,
        family: str,
        order: list[Member],
        most_columns: float,
        prior: TailPrior | None = None,
    ) -> None:
        self.prior = prior
        rank = {member: number for number, member in enumerate(order)}
        ranks = np.array([rank.get(basis.members[index], -1) for index in basis.member_of], int)
        columns = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]
        widths = np.flatnonzero(np.diff(ranks[columns], append=-1)) + 1
        self.widths = widths[widths <= most_columns]
        """The number of columns in each candidate."""
        self.columns = columns[: self.widths.max(initial=0)]
        self.names = np.array([f"{family}/{rank + 1}" for rank in ranks[columns[self.widths - 1]]])
        self._uses = (np.arange(len(self.columns)) < self.widths[:, None]).astype(float)
        gram = basis.gram[:, self.columns][:, :, self.columns]
        scales = inverse_roots(_training(basis.sums.raw_squares[:, self.columns]))[:, None]
        extra = prior.gram[np.ix_(self.columns, self.columns)] if prior else 0
        scaled = (_training(gram) + extra) * scales * scales.transpose(0, 2, 1) + _RIDGE * np.eye(len(self.columns))
        self._transform = np.tril(np.linalg.inv(_cholesky(scaled))) * scales
        self._growth = self._growths(gram)
        self._training_growth = self._growths(_training(gram)) if prior else None
        self._totals = (self._transform @ _balanced(basis)[:, self.columns, None])[..., 0]

    def climb(self, sums: KernelSums, cross: np.ndarray) -> CandidateScores:
        """Try every candidate on a batch of kernels, whose sums with the basis are `cross`."""
        cross = cross[:, self.columns]
        z = fitted = self._transform @ _training(cross)
        if self.prior:
            z = z + self._transform @ self.prior.cross(sums)[self.columns]
            fitted = 2 * fitted - self._training_growth @ z
        growth = self._growth @ z
        return CandidateScores(
            gains=self._uses @ (z * (2 * self._transform @ cross - growth)),
            fitted_gain=self._uses @ np.einsum("fck,fck->ck", z, fitted) / (len(z) - 1),
            change=-self._uses @ np.einsum("fck,fc->ck", z, self._totals),
            change_squares=self._uses @ np.einsum("fck,fck->ck", z, growth),
            scores=z,
        )

    def _growths(self, gram: np.ndarray) -> np.ndarray:
        """G such that z_c times row c of G·z is what column c adds to the sum of squares of K − R."""
        whitened = self._transform @ gram @ self._transform.transpose(0, 2, 1)
        return np.tril(whitened) + np.tril(whitened, -1)

    def beta(self, scores: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """The coefficients of the ladder's own columns for each kernel's candidate, averaged over the folds."""
        return np.tensordot(self._transform, scores * self._uses[candidates].T, ([0, 1], [0, 1])) / len(scores)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """Rounding can leave a matrix short of positive, as beside an outlier. More ridge mends that."""
    for ridge in (0, 1e-10, 1e-7, 1e-4, 1e-1):
        try:
            return np.linalg.cholesky(matrices + ridge * np.eye(matrices.shape[-1]))
        except np.linalg.LinAlgError:
            continue
    return np.broadcast_to(np.eye(matrices.shape[-1]) * 1e100, matrices.shape)  # Every coefficient is then zero.


def _training(by_fold: np.ndarray) -> np.ndarray:
    """For each fold, the sum over the others. Subtracting it from the total would lose them beside an outlier."""
    return np.tensordot(1 - np.eye(len(by_fold)), by_fold, 1)


def _balanced(basis: NullFunctions) -> np.ndarray:
    """Each fold's sums of the columns, as if it held exactly its share of every stratum."""
    counts = basis.grid.counts
    shares = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / basis.grid.size
    return basis.sums.by_fold - (counts - shares) @ basis.sums.stratum_means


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

    def __init__(self, grid: SampleGrid, family: str = "auto", most: int | None = None) -> None:
        families = FAMILIES if family == "auto" else (family,)
        orders = {name: members(name, _MOST[name])[:most] for name in families}
        union = sorted({member for order in orders.values() for member in order}, key=lambda m: (m.k + m.n, m.n))
        self.basis = NullFunctions(grid, union)
        self.warnings: list[Notice] = []
        # No kernel has more than half of the samples behind its variance, unless it is all but constant.
        widest = float(most_columns(grid.size / 2))
        ladders = [NestedFits(self.basis, name, order, widest) for name, order in orders.items()]
        if "III" in orders and len(self.basis) and _WITH_PRIOR * widest > _LEAST_FOR_PRIOR:
            ladders.append(NestedFits(self.basis, "III", orders["III"], _WITH_PRIOR * widest, TailPrior(self.basis)))
        self._ladders = [ladder for ladder in ladders if len(ladder.widths)]

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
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
        return NullFit(
            beta * kept, change * kept, np.where(kept, squares, plain), shift, np.where(sound, choice, "plain")
        )


def _gains(rungs: CandidateScores) -> np.ndarray:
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
