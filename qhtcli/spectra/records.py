"""The noise power of one recording against frequency, and the errors of any sum over its bins.

The errors are known in two ways. Steady Gaussian noise gives each bin a relative error, and its neighbours a known
correlation. The scatter between consecutive stretches of the recording assumes neither, but is noisy itself. The first
is used, unless the second is clearly larger.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from xxhash import xxh3_128

from qhtcli.physics.statistics import chi2_tail

STRETCHES = 48
"""The most stretches that are kept of a recording. Their scatter then gives an error to 10%."""

_CLEARLY_LARGER = 0.1
"""The chance below which the scatter of the stretches takes the place of the expected error."""

_NEIGHBOURS = 21
"""Bins over which a χ² is averaged."""


def widening(chi2: np.ndarray, dof: int) -> np.ndarray:
    """χ²/dof of each bin and its neighbours, where that is clearly above 1, and else 1."""
    if not dof or not len(chi2):
        return np.ones(len(chi2))
    window = np.ones(min(_NEIGHBOURS, len(chi2)))
    counts = np.convolve(np.ones(len(chi2)), window, "same")
    ratios = np.convolve(chi2, window, "same") / (counts * dof)
    return np.where(ratios > 1 + 2 * np.sqrt(4 / ((counts + 1) * dof)), ratios, 1.0)


@dataclass(frozen=True, eq=False)
class Sums:
    """G noisy numbers, such as the powers in G bands."""

    values: np.ndarray
    """(G,)."""
    covariance: np.ndarray
    """(G, G), as expected of steady noise."""
    deviations: np.ndarray
    """(B, G): how far B stretches lay from the values, scaled so that dᵀd estimates the covariance. B may be 0."""
    lag_errors: np.ndarray
    """(G,): how the values would change with one more error of an analyser's lag, which all recordings share."""

    def variance(self, weights: np.ndarray) -> float:
        """That of `weights` @ values: as expected, or as the stretches show it if that is clearly larger."""
        expected, seen = weights @ self.covariance @ weights, np.sum((self.deviations @ weights) ** 2)
        dof = len(self.deviations) - 1
        is_larger = dof > 0 and seen > expected > 0 and chi2_tail(dof * seen / expected, dof) < _CLEARLY_LARGER
        return float(seen if is_larger else expected)


@dataclass(frozen=True, eq=False)
class Record:
    """The power spectrum of one recording, or of several at one setting. A trace at zero span has one bin."""

    name: str
    power: np.ndarray
    """(F,), in the unit that the recordings share."""
    noise: np.ndarray
    """(F,): the relative standard error of each bin."""
    correlation: np.ndarray
    """That of the errors of bins which lie 1, 2, … apart."""
    stretches: np.ndarray
    """(B, F): the power in each stretch, or in each of several tables."""
    shares: np.ndarray
    """(B,): their weights in `power`, which add up to 1."""
    phase: float | None = None
    lag_error: np.ndarray | float = 0.0
    """(F,): the relative change of `power` with one error of an analyser's lag."""

    @property
    def digest(self) -> str:
        """What two spectra have in common if they were calibrated by this one recording."""
        return xxh3_128(self.power.tobytes()).hexdigest()

    @property
    def correlated_bins(self) -> float:
        """So many neighbouring bins count as one independent bin."""
        return max(1.0, 1 + 2 * float(self.correlation.sum()))

    def bin_variances(self) -> np.ndarray:
        """(F,): those of `power`, widened where the stretches scatter more than steady noise does."""
        chi2 = self.shares @ (self.stretches / self.power - 1) ** 2 / self.noise**2
        return (self.power * self.noise) ** 2 * widening(chi2, len(self.shares) - 1)

    def cropped(self, kept: np.ndarray) -> "Record":
        arrays = {name: getattr(self, name) for name in ("power", "noise", "stretches", "lag_error")}
        return replace(self, **{name: each[..., kept] for name, each in arrays.items() if np.ndim(each)})

    def summed(self, groups: np.ndarray, weights: np.ndarray | float = 1.0) -> Sums:
        """The powers, times `weights`, added up in groups. `groups` gives each bin's number from 0, or −1 for none."""
        count = groups.max() + 1

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups + 1, values * weights, count + 1)[1:]

        errors = self.power * self.noise * weights
        half = np.zeros((count + 1, count + 1))
        for lag, correlation in enumerate([0.5, *self.correlation[: len(groups) - 1]]):
            end = len(groups) - lag
            np.add.at(half, (groups[:end] + 1, groups[lag:] + 1), correlation * errors[:end] * errors[lag:])
        values, dof = total(self.power), max(len(self.shares) - 1, 1)
        deviations = np.array([total(stretch) - values for stretch in self.stretches])
        deviations *= np.sqrt(self.shares / dof)[:, None]
        return Sums(values, (half + half.T)[1:, 1:], deviations, total(self.power * self.lag_error))


def averaged(name: str, records: Sequence[Record]) -> Record:
    """Several tables of one setting as one record. The less noisy count for more."""
    weights = np.array([np.median(record.noise) ** -2 for record in records])
    weights /= weights.sum()
    longest = max(len(record.correlation) for record in records)
    return Record(
        name,
        weights @ [record.power for record in records],
        np.sqrt(weights**2 @ [record.noise**2 for record in records]),
        weights @ [np.pad(record.correlation, (0, longest))[:longest] for record in records],
        np.concatenate([record.stretches for record in records]),
        np.concatenate([weight * record.shares for weight, record in zip(weights, records, strict=True)]),
    )
