"""r = (S − D)/(V − D) of C signals in each of G bins or bands, and its extremes over the phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np

from qhtcli.core.result import GaussianFit
from qhtcli.fitting.squeezing import squeezing_merit
from qhtcli.spectra.records import Record, widening
from qhtcli.spectra.result import EXTREMES

DECIBELS = 10 / log(10)
"""Decibels for each unit of a natural logarithm."""

_CLEARLY_ABOVE, _LEAST_CLEARANCE = 5, 0.1
"""The vacuum must exceed the dark noise by so many errors, and by this share: the dark noise may drift by a percent."""

_SAME_PHASE = 1e-3


@dataclass(frozen=True, eq=False)
class Ratios:
    """The rows of both arrays, of shape (C + 2, G), are the signals S, the vacuum V, and the dark noise D or 0."""

    powers: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, measured: list[tuple[np.ndarray, np.ndarray]], has_dark: bool) -> "Ratios":
        """From the powers and the variances of each recording."""
        rows = np.array(measured if has_dark else [*measured, np.zeros_like(measured[0])])
        return cls(rows[:, 0], rows[:, 1])

    @classmethod
    def of_bins(cls, signals: Sequence[Record], vacuum: Record, dark: Record | None) -> "Ratios":
        records = [*signals, vacuum, *([dark] if dark else [])]
        return cls.of([(record.power, record.bin_variances()) for record in records], dark is not None)

    @cached_property
    def clearance(self) -> np.ndarray:
        """(G,): V − D, and NaN where that is not clearly positive."""
        vacuum, dark = self.powers[-2:]
        noise = np.sqrt(self.variances[-2] * (dark / vacuum) ** 2 + self.variances[-1])  # If both were the same.
        is_clear = vacuum - dark > np.maximum(_CLEARLY_ABOVE * noise, _LEAST_CLEARANCE * vacuum)
        return np.where(is_clear, vacuum - dark, np.nan)

    @cached_property
    def values(self) -> np.ndarray:
        """(C, G)."""
        return (self.powers[:-2] - self.powers[-1]) / self.clearance

    def decibels(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and their errors, (C, G) each. A signal that cannot be told from the dark noise has none."""
        r, signals, dark = self.values, self.powers[:-2], self.powers[-1]
        errors = np.sqrt(self.variances[:-2] + r**2 * self.variances[-2] + (1 - r) ** 2 * self.variances[-1])
        r = np.where(
            signals - dark > 2 * np.sqrt(self.variances[:-2] * (dark / signals) ** 2 + self.variances[-1]), r, np.nan
        )
        return DECIBELS * np.log(r), DECIBELS * errors / self.clearance / r

    def extremes(self, phases: Sequence[float | None]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Fit r(φ) = c₀ + c₁·cos 2φ + c₂·sin 2φ in each bin, to the signals that have a phase.

        Returns the values and errors, (2, G), of each of EXTREMES, and each fit's χ². Where that shows a misfit, the
        signals' errors are widened to match it.
        """
        rows = [row for row, phase in enumerate(phases) if phase is not None]
        basis = waves(np.array([phases[row] for row in rows]))
        valid = np.flatnonzero(np.isfinite(self.clearance))
        variances = self.variances[:, valid] / self.clearance[valid] ** 2
        r, weights = self.values[rows][:, valid], 1 / variances[rows]
        covariance = np.linalg.inv(np.einsum("ci,cg,cj->gij", basis, weights, basis))
        harmonics = np.einsum("gij,cj,cg->gi", covariance, basis, weights * r)
        chi2 = np.full(len(self.clearance), np.nan)
        chi2[valid] = np.sum(weights * (r - basis @ harmonics.T) ** 2, axis=0)
        covariance *= widening(chi2[valid], len(rows) - 3)[:, None, None]
        for slopes, variance in ((harmonics, variances[-2]), (harmonics - [1, 0, 0], variances[-1])):
            covariance += variance[:, None, None] * slopes[:, :, None] * slopes[:, None, :]
        # As the moments V_xx, V_xp and V_pp of a state, for a vacuum variance of 1/4.
        to_moments = np.array([[0, 0, 0], [0, 0, 0], [1, 1, 0], [0, 0, 1], [1, -1, 0]]) / 4
        moments, uncertainties = harmonics @ to_moments.T, to_moments @ covariance @ to_moments.T
        found = np.full((len(EXTREMES), 2, len(chi2)), np.nan)
        for place, state, uncertainty in zip(valid, moments[:, [[2, 3], [3, 4]]], uncertainties, strict=True):
            merit = squeezing_merit(GaussianFit(np.zeros(2), state, uncertainty))
            found[:, :, place] = [(merit[key].value, merit[key].error) for key in EXTREMES]
        return dict(zip(EXTREMES, found, strict=True)), chi2


def waves(phases: np.ndarray) -> np.ndarray:
    """(phases, 3): 1, cos 2φ and sin 2φ."""
    return np.stack([np.ones(len(phases)), np.cos(2 * phases), np.sin(2 * phases)], axis=1)


def distinct_phases(phases: Sequence[float | None]) -> int:
    """How many different quadratures the phases stand for. φ and φ + π are one."""
    folded = np.sort([phase % np.pi for phase in phases if phase is not None])
    return int(np.count_nonzero(np.diff(folded, append=folded[:1] + np.pi) > _SAME_PHASE))
