"""Correlated samples: the correlation ρ_k of samples that are k apart, and how far it widens an error bar.

A digitiser that outruns its detector records each value of the noise several times. The variance of the mean of a
function f of the samples is then g times that for independent ones, where g = 1 + 2·Σ_k (correlation of f_i and
f_{i+k}). So N samples count as N/g. For Gaussian noise and a Hermite polynomial of order m, g = 1 + 2·Σ_k ρ_k^m, and
no one factor serves every f: with ρ_k = 0.9^k, g is 19 for the mean, 9.5 for the variance and 2 for the order 10.

Everything here works on an *excerpt*: up to `EXCERPT` samples in the order of their recording. g is below 1 where
neighbours cancel, as under a negative correlation, but no factor is given below 1 unless a lower `least` is asked for.
"""

import math
from dataclasses import dataclass, field

import numpy as np

EXCERPT = 1 << 16
"""Samples that are enough to see a correlation of 0.02, and to give an error's factor to a few percent."""
_LEAST_SAMPLES = 64
_MOST_LAGS = 1024
_SIGNIFICANT = 5.5
"""Standard errors at which some ρ_k shows that samples are correlated. Independent ones get there in 1 run of 10⁴."""
_VISIBLE = 4
"""Standard errors down to which a correlation is then followed."""
_SUMMED = 16
"""A correlation that is too weak to see between samples, but reaches far, shows between sums of this many."""


@dataclass(frozen=True, eq=False)
class Correlation:
    """How the samples of a record follow each other. It is false, and its factors are 1, for independent ones."""

    rho: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """ρ_k for k = 1 … 2·reach. Past `reach`, where it is mostly noise, it is tapered to zero."""
    neighbours: float = 0.0
    """ρ_1, with whatever lasts. It is 0 if it may be chance."""
    lasts: bool = False
    """Whether some correlation does not die away, as that of a drift, a tone or a scan. No factor covers that part."""

    def __bool__(self) -> bool:
        return len(self.rho) > 0

    @property
    def reach(self) -> int:
        """The distance, in samples, at which the correlation has died away."""
        return len(self.rho) // 2

    def factor(self, order: int) -> float:
        """g = 1 + 2·Σ ρ_k^order of Gaussian noise: order 1 for the variance of its mean, 2 for that of its variance."""
        return max(1 + 2 * float(np.sum(self.rho**order)), 1.0)

    def bound(self, order: int = 1) -> float:
        """1 + 2·Σ |ρ_k|^order, which no g of that order or higher exceeds, however the samples are weighted."""
        return 1 + 2 * float(np.sum(np.abs(self.rho) ** order))

    def long_squares(self, terms: np.ndarray) -> np.ndarray:
        """The variance of Σ_i terms[…, i], for terms of mean zero: their Σ t_i², and the products of near ones.

        Where these nearly cancel, noise could take it below zero. So it is at least half of what single blocks give.
        """
        sums, with_neighbours = self._block_sums(terms)
        return np.maximum(np.sum(sums * with_neighbours, axis=-1), np.sum(sums * sums, axis=-1) / 2)

    def freedom(self, size: int) -> float:
        """The degrees of freedom of `long_squares` of so many terms: its relative variance is 2 over this."""
        return 3 * size / (8 * self.reach) if self else size

    def kept(self, size: int, fitted: int = 1) -> float:
        """The share of `long_squares` of so many terms that is left once some slow functions are `fitted` to them."""
        return max(1 - 3 * self.reach * fitted / size, 0.5)

    def factors(self, terms: np.ndarray, kept: float = 1.0, least: float = 1.0) -> np.ndarray:
        """g of any functions, for any noise, from their values less their means: `terms` of shape (…, samples).

        kept: the share of the variance that is left after taking off means that were fitted to these very samples.
        """
        squares = np.einsum("...i,...i->...", terms, terms)
        return np.fmax(
            np.where(squares > 1e-280, self.long_squares(terms) / np.maximum(kept * squares, 1e-300), 1), least
        )

    def widened(self, covariance: np.ndarray, terms: np.ndarray, kept: float = 1.0, least: float = 1.0) -> np.ndarray:
        """The `covariance` (P, P) that P estimates would have on independent samples, as it is on these.

        terms: (P, samples), what each sample adds to each estimate, of mean zero and on any common scale. Every
        combination of the estimates gets its own g, also one in which they nearly cancel.
        """
        if not self:
            return covariance
        values, vectors = np.linalg.eigh(covariance)
        root = vectors * np.sqrt(np.maximum(values, 1e-15 * values[-1]))
        # In these coordinates the covariance is 1. The terms' own is near a multiple of that, and is made exactly 1.
        left, _, right = np.linalg.svd(np.linalg.solve(root, terms), full_matrices=False)
        sums, with_neighbours = self._block_sums(left @ right)
        factors, axes = np.linalg.eigh(sums @ with_neighbours.T / kept)
        factors = np.maximum(factors, np.sum((axes.T @ sums) ** 2, axis=1) / 2)
        return root @ axes * np.maximum(factors, least) @ (root @ axes).T

    def chi2(self, scores: np.ndarray, terms: np.ndarray, kept: float = 1.0) -> float:
        """χ² of P `scores` that on independent samples would be standard normal. `terms` are as in `widened`.

        Their covariance is only estimated, which fattens the tail. The logarithm is Wilks's correction for that, with
        half the degrees of freedom, since a score may rest on a part of the samples.
        """
        chi2 = float(scores @ np.linalg.solve(self.widened(np.eye(len(scores)), terms, kept), scores))
        free = self.freedom(terms.shape[-1]) / 2
        return free * math.log1p(chi2 / free) if self else chi2

    def _block_sums(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sums over blocks of `reach` samples, alone and with the blocks on either side.

        Their product holds all pairs of samples up to `reach` apart, and ever fewer out to twice that.
        """
        if not self:
            return terms, terms
        sums = np.add.reduceat(terms, np.arange(0, terms.shape[-1], self.reach), axis=-1)
        with_neighbours = sums.copy()
        with_neighbours[..., 1:] += sums[..., :-1]
        with_neighbours[..., :-1] += sums[..., 1:]
        return sums, with_neighbours


def measure_correlation(residuals: np.ndarray) -> Correlation:
    """The correlation of real samples of one variance, from which the mean that the settings explain was taken off.

    A ρ_k counts only if it stands out of those at the greatest distances, which hold the noise of the estimate and all
    that lasts. So a drift, a tone or a scanned displacement does not pass for it, and its lasting is reported instead.
    """
    residuals = residuals[:EXCERPT]
    if len(residuals) < _LEAST_SAMPLES or not 0 < (deviation := residuals.std()) < math.inf:
        return Correlation()
    z = np.clip((residuals - residuals.mean()) / deviation, -5, 5)  # Glitches must not rule.
    z -= z.mean()
    lags = min(len(z) // 8, _MOST_LAGS)
    rho, last, floor = _visible(z, lags)
    if lags >= 8 * _SUMMED:
        sums = z[: len(z) // _SUMMED * _SUMMED].reshape(-1, _SUMMED).sum(axis=1)
        last = max(last, _SUMMED * _visible(sums, lags // _SUMMED)[1])
    # Bartlett's formula gives the noise of a far ρ_k.
    lasts = floor > 2.5 * math.sqrt((1 + 2 * np.sum(rho[:last] ** 2)) / len(z))
    is_smooth = abs(rho[0] - rho[3]) < 0.1 * abs(rho[0]) + 4 / math.sqrt(len(z))
    reach = 0 if lasts and is_smooth else min(math.ceil(1.5 * last), lags // 2)
    taper = np.minimum(2 - np.arange(1, 2 * reach + 1) / max(reach, 1), 1)
    neighbours = float(rho[0]) if reach or abs(rho[0]) > _SIGNIFICANT / math.sqrt(len(z)) else 0.0
    return Correlation(rho[: 2 * reach] * taper, neighbours, bool(lasts))


def _visible(z: np.ndarray, lags: int) -> tuple[np.ndarray, int, float]:
    """ρ_1 … ρ_lags, the last k at which it stands out (0 if none does), and the root mean square of the far half."""
    length = 1024 * math.ceil((len(z) + lags) / 1024)
    products = np.fft.irfft(np.abs(np.fft.rfft(z, length)) ** 2, length)
    rho = products[1 : lags + 1] / max(products[0], 1e-300)
    floor = max(math.sqrt(np.mean(rho[lags // 2 :] ** 2)), 1 / math.sqrt(len(z)))
    sizes = np.abs(rho[: lags // 2]) / floor
    if sizes.max() < _SIGNIFICANT:
        return rho, 0, floor
    # A lone value far past the clear ones is chance.
    clear = np.flatnonzero(sizes >= _SIGNIFICANT)[-1] + 1
    return rho, int(np.flatnonzero(sizes[: 2 * clear + 2] > _VISIBLE)[-1]) + 1, floor
