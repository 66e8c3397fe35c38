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
    """The rows of each array, of shape (C + 2, G), are the signals S, the vacuum V, and the dark noise D or 0."""

    powers: np.ndarray
    variances: np.ndarray
    lag_errors: np.ndarray

    @classmethod
    def of(cls, measured: list[tuple], has_dark: bool) -> "Ratios":
        """From those three of each recording."""
        rows = np.array(measured if has_dark else [*measured, np.zeros_like(measured[0])])
        return cls(*rows.swapaxes(0, 1))

    @classmethod
    def of_bins(cls, signals: Sequence[Record], vacuum: Record, dark: Record | None) -> "Ratios":
        records = [*signals, vacuum, *([dark] if dark else [])]
        return cls.of([(each.power, each.bin_variances(), each.power * each.lag_error) for each in records], bool(dark))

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

    @cached_property
    def _shifts(self) -> np.ndarray:
        """(C, G): the change of r with one error of an analyser's lag."""
        r, errors = self.values, self.lag_errors
        return (errors[:-2] - r * errors[-2] - (1 - r) * errors[-1]) / self.clearance

    def decibels(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and their errors, (C, G) each. A signal that cannot be told from the dark noise has none."""
        r, signals, dark, variances = self.values, self.powers[:-2], self.powers[-1], self.variances
        errors = np.sqrt(variances[:-2] + r**2 * variances[-2] + (1 - r) ** 2 * variances[-1]) / self.clearance
        r = np.where(signals - dark > 2 * np.sqrt(variances[:-2] * (dark / signals) ** 2 + variances[-1]), r, np.nan)
        return DECIBELS * np.log(r), DECIBELS * np.hypot(errors, self._shifts) / r

    def extremes(self, phases: Sequence[float | None]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Fit r(φ) = V_xx·cos²φ + V_xp·sin 2φ + V_pp·sin²φ in each bin, to the signals that have a phase.

        Returns the values and errors, (2, G), of each of EXTREMES, and each fit's χ². Where that shows a misfit, the
        signals' errors are widened to match it.
        """
        rows = [row for row, phase in enumerate(phases) if phase is not None]
        basis = waves(np.array([phases[row] for row in rows]))
        valid = np.flatnonzero(np.isfinite(self.clearance))
        variances = self.variances[:, valid] / self.clearance[valid] ** 2
        r, weights = self.values[rows][:, valid], 1 / variances[rows]
        covariance = np.linalg.inv(np.einsum("ci,cg,cj->gij", basis, weights, basis))
        moments, shifts = (
            np.einsum("gij,cj,cg->gi", covariance, basis, weights * each) for each in (r, self._shifts[rows][:, valid])
        )
        chi2 = np.full(len(self.clearance), np.nan)
        chi2[valid] = np.sum(weights * (r - basis @ moments.T) ** 2, axis=0)
        covariance *= widening(chi2[valid], len(rows) - 3)[:, None, None]
        for slopes, variance in ((moments, variances[-2]), (moments - [1, 0, 1], variances[-1]), (shifts, 1)):
            covariance += np.reshape(variance, (-1, 1, 1)) * slopes[:, :, None] * slopes[:, None, :]
        found = np.full((len(EXTREMES), 2, len(chi2)), np.nan)
        # As a state with exact means of zero, for a vacuum variance of 1/4.
        states = moments[:, [[0, 1], [1, 2]]] / 4, np.pad(covariance, [(0, 0), (2, 0), (2, 0)]) / 16
        for place, *state in zip(valid, *states, strict=True):
            merit = squeezing_merit(GaussianFit(np.zeros(2), *state))
            found[:, :, place] = [(merit[key].value, merit[key].error) for key in EXTREMES]
        return dict(zip(EXTREMES, found, strict=True)), chi2


def waves(phases: np.ndarray) -> np.ndarray:
    """(phases, 3): cos²φ, sin 2φ and sin²φ."""
    return np.stack([np.cos(phases) ** 2, np.sin(2 * phases), np.sin(phases) ** 2], axis=1)


def distinct_phases(phases: Sequence[float | None]) -> int:
    """How many different quadratures the phases stand for. φ and φ + π are one."""
    folded = np.sort([phase % np.pi for phase in phases if phase is not None])
    return int(np.count_nonzero(np.diff(folded, append=folded[:1] + np.pi) > _SAME_PHASE))
