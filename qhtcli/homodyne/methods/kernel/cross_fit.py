"""The automatic choice of null functions, by cross-fitting.

A *candidate* is the first M members of one family. The samples are dealt into ten *folds*. A candidate's coefficients
are fitted on nine of them and its kernel K is averaged on the tenth, in turn. No sample then shapes the kernel that it
is averaged with, so the mean of K is unbiased however large M is. Each target takes the candidate that gains most.

Correlated samples are in part copies of their neighbours in other folds. They get fewer columns, and more caution.

That choice can still be biased. A kernel with a heavy tail has a low variance just when its mean is low too, so the
least variance alone would pick low values with small error bars. The constants below are the rules that prevent it.
tests/homodyne/test_tuned_rules.py shows what goes wrong without each.

A *column* is the real or imaginary part of a null function, and a *gain* is Σ(R − R̄)² − Σ(K − K̄)² over samples. A
complex target has two real kernels, its `parts`.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import LARGE_SHIFT
from qhtcli.homodyne.data.averaging.least_squares import NullFit, NullFunctions, inverse_roots, most_columns, shifts
from qhtcli.homodyne.data.averaging.sums import KernelSums
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.physics.quadratures.null_functions import FAMILIES, Member, members

MOST_MEMBERS = {"I": 16, "II": 10, "III": 55}
"""The largest M that is tried in each family. All stay within the harmonic 20, for which the grid is built."""
_CAUTION = 2
"""Standard errors of a gain that are taken off it before the candidates compete, so that none wins by chance."""
_CAUTION_FOR_MOMENTS = 4
"""The same for an unbounded kernel. Its gain and its mean come from the same few far samples."""
_FOLD_CORRELATION = 0.5
"""The share of (fitted gain − held-out gain) that the correlation between folds costs: see `_net_gains`."""
_LEAST_GAIN = 1e-9
"""A smaller relative gain, or lead over another candidate, is rounding."""
RIDGE = 1e-12
"""Added to the unit diagonal of A, and just above rounding. Much of the gain lies in nearly dependent columns: a ridge
of 10⁻⁴ takes γ from 0.96 to 0.85."""

_PRIOR_SMEAR = 0.28
_PRIOR_WEIGHT = 0.15
"""The tail prior's standard deviation in x, and its weight beside the real samples. Both come from simulations."""
_PRIOR_COLUMN_SHARE = 0.2
"""The tail prior has seen the held-out fold, so its candidates get only this share of the usual limit on columns.
That is about as many as can be fitted and averaged on the same samples without a bias."""
_PRIOR_LEAST_COLUMNS = 90
"""The prior is tried once it may have this many columns, from about 10⁵ samples. Below that it loses to the others."""


class CrossFit:
    """Chooses each target's null functions among all families, or within one, with at most `most` members."""

    def __init__(self, grid: SampleGrid, family: str = "auto", most: int | None = None) -> None:
        names = FAMILIES if family == "auto" else (family,)
        orders = {name: members(name, MOST_MEMBERS[name])[:most] for name in names}
        union = sorted({member for order in orders.values() for member in order}, key=lambda m: (m.k + m.n, m.n))
        self.basis = NullFunctions(grid, union)
        self.warnings: list[Notice] = []
        # No kernel has more than half of the samples behind its variance, unless it is all but constant.
        count = grid.count_as_one
        self._share = min(_PRIOR_COLUMN_SHARE * count / max(count - 1, 1e-9), 1)
        """Of the usual limit on columns. The other folds have seen the share 1 − 1/g of a held-out sample."""
        widest = float(most_columns(grid.size / count / 2))
        families = [NestedFits(self.basis, name, order, self._share * widest) for name, order in orders.items()]
        if "III" in orders and len(self.basis) and _PRIOR_COLUMN_SHARE * widest > _PRIOR_LEAST_COLUMNS:
            prior = TailPrior(self.basis)
            families.append(NestedFits(self.basis, "III", orders["III"], _PRIOR_COLUMN_SHARE * widest, prior))
        self._families = [fits for fits in families if len(fits.widths)]

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
        """For each target of a batch, take the candidate with the greatest *sure gain*, or keep the plain kernel.

        sure gain = net gain − caution·(its standard error, from the scatter between the folds). A candidate may have
        at most `most_columns` columns for its target. Last comes the guard: on sound data the mean of K − R is zero,
        so a target whose mean moves by over LARGE_SHIFT standard deviations of that move keeps its plain value.
        """
        caution = (_CAUTION_FOR_MOMENTS if is_unbounded else _CAUTION) * math.sqrt(sums.grid.count_as_one)
        plain, size = sums.squares.sum(axis=0), sums.grid.size
        beta, (change, change_squares) = np.zeros((len(self.basis), len(plain))), np.zeros((2, len(plain)))
        squares, choice = plain.copy(), np.full(len(plain) // parts, "plain", "U8")
        best = _LEAST_GAIN * _by_target(plain, parts)
        overlaps = self.basis.cross(sums) if self._families else plain
        for fits in self._families:
            scores = fits.score(sums, overlaps)
            gains = _net_gains(scores)
            sure = _by_target(gains, parts) - caution * _error_of_sum(_by_target(scores.held_out_gains, parts))
            limit = most_columns(sums.support(parts)) * (_PRIOR_COLUMN_SHARE if fits.prior else self._share)
            sure = np.where((fits.widths[:, None] <= limit) & (sure < _by_target(plain, parts)), sure, -np.inf)
            # The targets that this family wins, and for each of their real kernels the winning candidate.
            wins = sure.max(axis=0) > best * (1 + _LEAST_GAIN)
            winner = sure.argmax(axis=0)[wins]
            best[wins], choice[wins] = sure.max(axis=0)[wins], fits.names[winner]
            won, winner = np.flatnonzero(np.tile(wins, parts)), np.tile(winner, parts)
            beta[:, won] = 0
            beta[np.ix_(fits.columns, won)] = fits.beta(scores.coefficients[..., won], winner)
            squares[won] = np.maximum(plain[won] - gains[winner, won], 0)
            change[won], change_squares[won] = scores.change[winner, won] / size, scores.change_squares[winner, won]
        factors, of_change = self.basis.factors(sums, beta)
        shift = shifts(change, change_squares * of_change, size, parts)
        # What lowers the variance of one sample may raise that of a mean of correlated ones.
        gains = _by_target(squares * factors, parts) <= _by_target(plain * sums.factors, parts)
        sound = (np.abs(shift) <= LARGE_SHIFT) & gains
        kept = np.tile(sound, parts)
        squares, factors = np.where(kept, squares, plain), np.where(kept, factors, sums.factors)
        return NullFit(beta * kept, change * kept, squares, shift, np.where(sound, choice, "plain"), factors)


@dataclass(frozen=True, eq=False)
class CandidateScores:
    """How every candidate of one family does on every real kernel of a batch."""

    held_out_gains: np.ndarray
    """(folds, candidates, kernels): the gain in each fold, with the coefficients from the other nine."""
    fitted_gain: np.ndarray
    """(candidates, kernels): the gain on the folds that were fitted, scaled to one pass over the samples."""
    change: np.ndarray
    """(candidates, kernels): Σ (K − R) over the samples, each with its held-out K."""
    change_squares: np.ndarray
    """(candidates, kernels): Σ (K − R)², about the mean."""
    coefficients: np.ndarray
    """(folds, columns, kernels): z, the coefficients of the orthonormal columns."""


def _net_gains(scores: CandidateScores) -> np.ndarray:
    """What each candidate takes off N² times the variance of the mean, of shape (candidates, kernels).

    With perfect coefficients the gain would be G. Their noise makes the held-out gain G − c and the fitted one G + c.
    It also correlates the folds' means, since each fold helps to fit the others, which costs up to c once more:
    all of it for a smooth kernel such as that of ρ_00, little for one that oscillates. So the net gain is taken as
    G − 2c = held-out − (fitted − held-out)/2, and never as more than the fitted gain.
    """
    held_out = scores.held_out_gains.sum(axis=0)
    return np.minimum(held_out - _FOLD_CORRELATION * (scores.fitted_gain - held_out), scores.fitted_gain)


def _error_of_sum(by_fold: np.ndarray) -> np.ndarray:
    """The standard error of a sum over the folds, which are the first axis."""
    return by_fold.std(axis=0, ddof=1) * math.sqrt(len(by_fold))


def _by_target(values: np.ndarray, parts: int) -> np.ndarray:
    """Add the figures of each target's real and imaginary kernels: (…, kernels) becomes (…, targets)."""
    return values.reshape(*values.shape[:-1], parts, -1).sum(axis=-2)


class TailPrior:
    """Made-up training samples just beyond the real ones, which keep a fitted polynomial small there.

    Without them, one held-out sample in a million can land a thousand standard deviations out and carry a third of
    the variance. They are the real samples, smeared in x by a Gaussian. They add to A and b, and are never averaged.
    """

    def __init__(self, basis: NullFunctions) -> None:
        grid = basis.grid
        step = np.diff(grid.x).min()
        half_width = int(5 * _PRIOR_SMEAR / step)
        bell = np.exp(-((np.arange(-half_width, half_width + 1) * step / _PRIOR_SMEAR) ** 2) / 2)
        smeared = np.array([[np.convolve(row, bell / bell.sum())[half_width:-half_width] for row in grid.total[0]]])
        self._basis = NullFunctions(replace(grid, weights=smeared, mean_weights=smeared), basis.members)
        self.gram = _PRIOR_WEIGHT * self._basis.gram[0]
        """(columns, columns): what they add to A."""

    def overlaps(self, sums: KernelSums) -> np.ndarray:
        """(columns, kernels): what they add to the sums of each column times each kernel."""
        return _PRIOR_WEIGHT * self._basis.cross(KernelSums(self._basis.grid, sums.kernels))[0]


class NestedFits:
    """The least-squares fits of every M of one family at once.

    For each held-out fold, A is summed over the other nine and factorised as A = L·Lᵀ. The columns T·F, with T = L⁻¹,
    are orthonormal on those samples, so their best coefficients are z = T·Σ F·R, and K = R − zᵀ·T·F. Since T is lower
    triangular, the first C entries of z are the fit of the first C columns alone: one factorisation serves every M.

    `order` lists the family's members. Candidates of more than `widest` columns are left out.
    """

    def __init__(
        self, basis: NullFunctions, family: str, order: list[Member], widest: float, prior: TailPrior | None = None
    ) -> None:
        self.prior = prior
        rank = {member: number for number, member in enumerate(order)}
        ranks = np.array([rank.get(basis.members[index], -1) for index in basis.member_of], int)
        columns = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]
        widths = np.flatnonzero(np.diff(ranks[columns], append=-1)) + 1
        self.widths = widths[widths <= widest]
        """(candidates,): the number of columns in each."""
        self.columns = columns[: self.widths.max(initial=0)]
        """Which columns of `basis` the family has, in its own order."""
        self.names = np.array([f"{family}/{rank + 1}" for rank in ranks[columns[self.widths - 1]]])
        self._uses = (np.arange(len(self.columns)) < self.widths[:, None]).astype(float)
        """(candidates, columns): 1 where a candidate has a column, so that a product with it sums over them."""
        gram = basis.gram[:, self.columns][:, :, self.columns]
        scales = inverse_roots(_training(basis.sums.raw_squares[:, self.columns]))[:, None]
        extra = prior.gram[np.ix_(self.columns, self.columns)] if prior else 0
        scaled = (_training(gram) + extra) * scales * scales.transpose(0, 2, 1) + RIDGE * np.eye(len(self.columns))
        self._transform = np.tril(np.linalg.inv(_cholesky(scaled))) * scales
        """(folds, columns, columns): T."""
        self._held_out_form = self._triangular_form(gram)
        self._training_form = self._triangular_form(_training(gram)) if prior else None
        self._column_sums = (self._transform @ _balanced_sums(basis)[:, self.columns, None])[..., 0]

    def score(self, sums: KernelSums, overlaps: np.ndarray) -> CandidateScores:
        """Try every candidate on a batch of kernels. `overlaps` is Σ F·R by fold, of shape (folds, columns, kernels).

        On samples with the sums A and Σ F·R, the gain is 2·zᵀ·T·Σ F·R − zᵀ·T·A·Tᵀ·z. On the training samples that is
        just zᵀz, unless the prior took part in the fit.
        """
        overlaps = overlaps[:, self.columns]
        z = fitted = self._transform @ _training(overlaps)
        if self.prior:
            z = z + self._transform @ self.prior.overlaps(sums)[self.columns]
            fitted = 2 * fitted - self._training_form @ z
        held_out = self._held_out_form @ z
        return CandidateScores(
            held_out_gains=self._uses @ (z * (2 * self._transform @ overlaps - held_out)),
            fitted_gain=self._uses @ np.einsum("fck,fck->ck", z, fitted) / (len(z) - 1),
            change=-self._uses @ np.einsum("fck,fc->ck", z, self._column_sums),
            change_squares=self._uses @ np.einsum("fck,fck->ck", z, held_out),
            coefficients=z,
        )

    def beta(self, z: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """β = Tᵀz in K = R − βᵀF, with z cut to each kernel's candidate and averaged over folds: (columns, kernels)."""
        return np.tensordot(self._transform, z * self._uses[candidates].T, ([0, 1], [0, 1])) / len(z)

    def _triangular_form(self, gram: np.ndarray) -> np.ndarray:
        """S = T·A·Tᵀ with its upper triangle added onto its lower one, of shape (folds, columns, columns).

        For this matrix G, zᵀ·S·z = Σ_c z_c·(G·z)_c, and term c involves no later column. So the sum of the first C
        terms is Σ (K − R)² for the candidate with C columns.
        """
        whitened = self._transform @ gram @ self._transform.transpose(0, 2, 1)
        return np.tril(whitened) + np.tril(whitened, -1)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """L for each fold. Rounding can leave A short of positive, as beside an outlier, and a larger ridge mends that."""
    for ridge in (0, 1e-10, 1e-7, 1e-4, 1e-1):
        try:
            return np.linalg.cholesky(matrices + ridge * np.eye(matrices.shape[-1]))
        except np.linalg.LinAlgError:
            continue
    return np.broadcast_to(np.eye(matrices.shape[-1]) * 1e100, matrices.shape)  # Every coefficient is then zero.


def _training(by_fold: np.ndarray) -> np.ndarray:
    """For each fold, the sum over the other nine. Total minus fold would round them away beside a huge outlier."""
    return np.tensordot(1 - np.eye(len(by_fold)), by_fold, 1)


def _balanced_sums(basis: NullFunctions) -> np.ndarray:
    """(folds, columns): each fold's Σ F, as if it held exactly its share of the samples at every fixed phase.

    A null function averages to zero over all phases, not at each. A fold that by chance holds δn_j too many samples of
    phase j has Σ_j δn_j·⟨F⟩_j in its sum: noise that the error bar, from the scatter within phases, does not count.
    """
    counts = basis.grid.counts
    shares = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / basis.grid.size
    return basis.sums.by_fold - (counts - shares) @ basis.sums.stratum_means
