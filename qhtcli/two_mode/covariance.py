"""The mean and the covariance S of (x₁, p₁, x₂, p₂) as they were detected, in any state, with errors.

In a cell, y has the covariance V = U·S·Uᵀ. The ten numbers of S are fitted by least squares, weighted by the inverse of
the fitted V, and the fit is iterated. For a Gaussian state that is maximum likelihood. The errors come from the
samples' fourth moments. C is the number of cells that hold samples, and K that of the values in y.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from qhtcli.physics.correlation import Correlation, measure_correlation
from qhtcli.two_mode.tally import TURN, Pairs, Tally, measured_rows, products

UPPER = np.triu_indices(4)
BASIS = np.zeros((10, 4, 4))
BASIS[range(10), UPPER[0], UPPER[1]] = BASIS[range(10), UPPER[1], UPPER[0]] = 1
"""S = Σ_p S[UPPER][p]·BASIS[p]."""

_OWN_MEAN = 32
"""A cell with so many samples is taken about its own mean, which a wrong phase of bright light cannot spoil."""
_UNSEEN, _BARELY_SEEN = 1e-8, 3e-3
"""Eigenvalues of the design, over the greatest. The second is what phases show that stray by 2° from a blind set."""
_OUTSIDE = 5e-3
"""The part of a quantity that may lie in what is barely seen, as when 90° was written as 1.57."""
_RIDGE = 15
"""(15/N)² of the variance is added in every cell. With few samples, V could else collapse onto one of them."""
_SETTLED, _MOST_STEPS = 1e-3, 100
"""The fit ends with a step of so many standard errors."""


@dataclass(frozen=True, eq=False)
class Settings:
    """The cells that hold samples."""

    index: np.ndarray
    """(C,): their places in the tally."""
    counts: np.ndarray
    moments: np.ndarray
    """(C, K + 1, K + 1, K + 1, K + 1): the mean of each product of four among (1, y₁, …, y_K)."""
    points: np.ndarray
    """(2, C, 4): four pairs of phases that have the mean and the covariance of those in the cell."""
    heterodyne: tuple[bool, ...]

    @classmethod
    def of(cls, tally: Tally, heterodyne: tuple[bool, ...]) -> "Settings":
        index = np.flatnonzero(tally.powers[0])
        counts, size = tally.powers[0, index], 3 + sum(heterodyne)
        order = products(size - 1)
        table = [order.index(tuple(sorted(each))) for each in product(range(size), repeat=4)]
        moments = (tally.powers[:, index] / counts).T[:, table].reshape(-1, size, size, size, size)
        one, other, first, mixed, second = tally.offsets[:, index] / counts
        # The Cholesky factor of the phases' covariance is [[width, 0], [slope, rest]].
        width = np.sqrt(np.maximum(first - one**2, 1e-14))
        slope = (mixed - one * other) / width
        rest = np.sqrt(np.maximum(second - other**2 - slope**2, 0))
        spread = np.array(
            [np.outer(width, [1, 1, -1, -1]), np.outer(slope, [1, 1, -1, -1]) + np.outer(rest, [1, -1] * 2)]
        )
        centres = np.array(np.divmod(index, TURN)) + np.array([one, other])
        return cls(index, counts, moments, (centres[..., None] + spread) * (2 * np.pi / TURN), heterodyne)

    @cached_property
    def phases(self) -> np.ndarray:
        """(2, C): the mean phases."""
        return self.points.mean(axis=2)

    @cached_property
    def rows(self) -> np.ndarray:
        """(C, 4, K, 4): U at the `points`."""
        return measured_rows(self.points, self.heterodyne)

    @cached_property
    def design(self) -> np.ndarray:
        """(C, K, K, 10): V = design·S[UPPER]."""
        cells, points, size, _ = self.rows.shape
        flat = self.rows.reshape(cells, points, -1)
        outer = (flat.swapaxes(1, 2) @ flat).reshape(cells, size, 4, size, 4).swapaxes(2, 3)
        return (outer.reshape(-1, 16) @ BASIS.reshape(10, 16).T / points).reshape(cells, size, size, 10)

    @property
    def presence(self) -> np.ndarray:
        """(C,): the root of each count, capped so that a setting with 1% of the samples counts as any other."""
        return np.sqrt(np.minimum(self.counts, self.counts.sum() / 100))

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        flat = (self.design.T * self.presence).reshape(10, -1)
        values, vectors = np.linalg.eigh(flat @ flat.T)
        return values / values[-1], vectors

    @property
    def seen(self) -> np.ndarray:
        """(10, R): the combinations of S[UPPER] that any V depends on."""
        values, vectors = self._spectrum
        return vectors[:, values > _UNSEEN]

    def determines(self, weights: np.ndarray) -> np.ndarray:
        """Whether the phases determine `weights`·S[UPPER], for `weights` of shape (…, 10)."""
        values, vectors = self._spectrum
        return np.linalg.norm(weights @ vectors[:, values < _BARELY_SEEN], axis=-1) < _OUTSIDE


@dataclass(frozen=True, eq=False)
class CovarianceFit:
    """What was detected, before any correction for loss. Whatever of S the phases do not show is arbitrary."""

    settings: Settings
    mean: np.ndarray
    """(4,), with NaN where the phases do not show it."""
    elements: np.ndarray
    """(10,): S[UPPER]."""
    uncertainty: np.ndarray
    """(10, 10): the covariance of their errors."""
    centres: np.ndarray
    """(C, K): what each cell's samples are taken about, once the tally's `rough_mean` is off."""
    rough_mean: np.ndarray
    whitening: np.ndarray
    """(C, K, K): V^(−1/2)."""
    moments: np.ndarray
    """Like the settings' own, for w = V^(−1/2)·(y − centre), which is standard normal in a Gaussian state."""
    correlation: Correlation

    @property
    def matrix(self) -> np.ndarray:
        """(4, 4): S."""
        return np.tensordot(self.elements, BASIS, 1)

    @cached_property
    def variances(self) -> np.ndarray:
        """(C, K, K): V."""
        return self.settings.design @ self.elements

    def locate(self, pairs: Pairs) -> np.ndarray:
        """(N,): which of the settings each pair belongs to."""
        return np.searchsorted(self.settings.index, pairs.cells()[0])

    def residuals(self, pairs: Pairs) -> np.ndarray:
        """(N, K): y less its mean."""
        return pairs.less(self.rough_mean).values.T - self.centres[self.locate(pairs)]


def fit_covariance(tally: Tally, heterodyne: tuple[bool, ...]) -> CovarianceFit:
    """The fit, with the errors that independent samples give it."""
    settings = Settings.of(tally, heterodyne)
    seen, counts = settings.seen, settings.counts
    design, size = settings.design @ seen, settings.design.shape[1]
    means, squares = settings.moments[:, 0, 0, 0, 1:], settings.moments[:, 0, 0, 1:, 1:]
    is_own, rows = counts >= _OWN_MEAN, settings.rows.mean(axis=1)
    freedom, within = counts - is_own, squares - means[:, :, None] * means[:, None]
    # The centres allow for an offset of each detector, which no state could give.
    with_offsets = np.concatenate([rows, np.broadcast_to(np.eye(size), (len(rows), size, size))], axis=2)
    spread = np.average(np.einsum("cii->ci", squares), axis=0, weights=counts)
    parameters = np.diag(np.repeat(spread[[0, -1]], 2))[UPPER] @ seen
    within = within + np.diag(spread * (_RIDGE / counts.sum()) ** 2 + 1e-12 * spread)
    for number in range(_MOST_STEPS):
        root = np.linalg.inv(np.linalg.cholesky(design @ parameters))
        centres = np.where(is_own[:, None], means, with_offsets @ _mean(with_offsets, means, root, counts))
        off = means - centres
        scatter = (within + off[:, :, None] * off[:, None]) * (counts / freedom)[:, None, None]
        slopes = _whitened(design, root) * np.sqrt(freedom / 2)[:, None, None]
        misfit = (root @ scatter @ root.swapaxes(1, 2) - np.eye(size)) * np.sqrt(freedom / 2)[:, None, None]
        flat = slopes.reshape(-1, len(parameters))
        step = np.linalg.lstsq(flat.T @ flat, misfit.ravel() @ flat, rcond=1e-14)[0]
        # No step may shrink a V by more than a factor of 5, so each stays positive. Late ones are damped.
        change = np.linalg.eigvalsh((flat @ step).reshape(-1, size, size)) / np.sqrt(freedom / 2)[:, None]
        parameters = parameters + step / max(1, number / 10, -change.min() / 0.8)
        if np.linalg.norm(flat @ step) < _SETTLED:
            break
    values, vectors = np.linalg.eigh(design @ parameters)
    whitening = vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)
    moments = _transformed(settings.moments, whitening * np.sqrt(counts / freedom)[:, None, None], centres)
    uncertainty = seen @ _sandwich(_whitened(design, whitening), moments, freedom) @ seen.T
    plain = (rows * settings.presence[:, None, None]).reshape(-1, 4)
    values, vectors = np.linalg.eigh(plain.T @ plain)
    is_known = np.linalg.norm(vectors[:, values < _BARELY_SEEN * values[-1]], axis=1) < _OUTSIDE
    mean = np.where(is_known, tally.rough_mean + _mean(rows, means, whitening, counts), np.nan)
    return CovarianceFit(
        settings, mean, seen @ parameters, uncertainty, centres, tally.rough_mean, whitening, moments, Correlation()
    )


def _mean(rows: np.ndarray, means: np.ndarray, root: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The m for which `rows`·m fits the cells' `means` best, if `root` makes each cell's noise white."""
    weights = root * np.sqrt(counts)[:, None, None]
    flat, target = (weights @ rows).reshape(-1, rows.shape[2]), (weights @ means[..., None]).ravel()
    return np.linalg.lstsq(flat.T @ flat, target @ flat, rcond=1e-10)[0]


def _whitened(design: np.ndarray, root: np.ndarray) -> np.ndarray:
    """root·design·rootᵀ in each cell, of shape (C, K², R)."""
    cells, size = root.shape[:2]
    both = (root[:, :, None, :, None] * root[:, None, :, None, :]).reshape(cells, size**2, size**2)
    return both @ design.reshape(cells, size**2, -1)


def _transformed(moments: np.ndarray, matrix: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The moments of (1, matrix·(y − centre)) in each cell."""
    cells, size = moments.shape[:2]
    affine = np.zeros((cells, size, size))
    affine[:, 0, 0], affine[:, 1:, 1:], affine[:, 1:, :1] = 1, matrix, -matrix @ centres[..., None]
    half = _whitened(moments.reshape(cells, size, size, -1), affine)
    return _whitened(half.swapaxes(1, 2).reshape(cells, size, size, -1), affine).reshape(moments.shape)


def _sandwich(slopes: np.ndarray, moments: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """F⁻¹·(Σ s·sᵀ)·F⁻¹, where a sample has the score s = slopesᵀ·(w·wᵀ − 1)/2, and F = Σ slopesᵀ·slopes/2."""
    cells, squared, count = slopes.shape
    one = np.eye(moments.shape[1] - 1).ravel()
    mixed = moments[:, 0, 0, 1:, 1:].reshape(cells, -1, 1) * one
    fourth = moments[:, 1:, 1:, 1:, 1:].reshape(cells, squared, squared) - mixed - mixed.swapaxes(1, 2)
    weighted = (slopes * freedom[:, None, None]).reshape(-1, count).T
    inverse = np.linalg.pinv(weighted @ slopes.reshape(-1, count), rcond=1e-14, hermitian=True)
    return inverse @ weighted @ ((fourth + np.outer(one, one)) @ slopes).reshape(-1, count) @ inverse


def with_correlation(fit: CovarianceFit, excerpt: Pairs) -> CovarianceFit:
    """The fit with the errors that it has if neighbouring samples are correlated, as in an oversampled record."""
    cells, residuals = fit.locate(excerpt), fit.residuals(excerpt)
    w = (fit.whitening[cells] @ residuals[..., None])[..., 0]
    found = [measure_correlation(each) for each in w.T]
    correlation = max(found, key=lambda each: each.bound())
    correlation = replace(correlation, lasts=any(each.lasts for each in found))
    if not correlation:
        return replace(fit, correlation=correlation)
    seen = fit.settings.seen
    slopes = _whitened(fit.settings.design @ seen, fit.whitening)
    information = np.einsum("c,cip,ciq->pq", fit.settings.counts, slopes, slopes, optimize=True)
    excess = (w[:, :, None] * w[:, None] - np.eye(w.shape[1])).reshape(len(w), 1, -1)
    terms = np.linalg.solve(information, (excess @ slopes[cells])[:, 0].T)
    widened = correlation.widened(seen.T @ fit.uncertainty @ seen, terms, correlation.kept(len(w), seen.shape[1]))
    return replace(fit, uncertainty=seen @ widened @ seen.T, correlation=correlation)
