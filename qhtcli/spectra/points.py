"""The points that a model is fitted to, from spectra or from results, with the covariance of their errors.

A point is the power S in a few neighbouring bins, beside those of the vacuum V and of the dark noise D. A model m of
the light predicts P = D + m·(V − D), and the residual is ln(S/P). Curves that share a vacuum share its noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, starmap
from math import isfinite, pi

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Result
from qhtcli.spectra.ratios import DECIBELS, Ratios, distinct_phases, waves
from qhtcli.spectra.records import Record, Sums
from qhtcli.spectra.result import Spectrum
from qhtcli.spectra.spans import Span, within
from qhtcli.spectra.tones import outside

_NOISIEST = 0.07
"""Bins are summed until the relative error of a point is below this, so that its logarithm is Gaussian."""


@dataclass(frozen=True, eq=False)
class Measured:
    """The G points of one curve, or the least and the greatest variance of one result. Arrays are (G,)."""

    name: str
    run: int
    frequencies: np.ndarray
    spreads: np.ndarray
    """The standard deviation of the frequencies within each point."""
    phases: np.ndarray
    """From the minimum, unless the run has an `angle`."""
    sums: tuple[Sums, Sums, Sums]
    """S, V and D."""
    angle: float | None = None
    """A first guess of the minimum's phase, if that is to be fitted."""
    is_noise_measured: bool = False
    phase: float | None = None
    """The curve's own, as it was given."""


class Points:
    """The points of all the curves in one row, N in all."""

    def __init__(self, curves: Sequence[Measured]) -> None:
        sizes = [len(curve.phases) for curve in curves]
        self.rows = dict(zip(curves, starmap(slice, pairwise(np.cumsum([0, *sizes]))), strict=True))
        self.frequencies, self.spreads, self.phases = np.hstack([(c.frequencies, c.spreads, c.phases) for c in curves])
        self.is_swept = bool(np.ptp(self.frequencies))
        self.runs = np.repeat([curve.run for curve in curves], sizes)
        angles = {curve.run: curve.angle for curve in curves if curve.angle is not None}
        self.first_angles = list(angles.values())
        self.angles = np.array([list(angles).index(run) if run in angles else -1 for run in self.runs])
        self.is_noise_measured = any(curve.is_noise_measured for curve in curves)
        self.signal, vacuum, self.dark = np.hstack([[each.values for each in curve.sums] for curve in curves])
        self.clearance = vacuum - self.dark
        self.ratios = (self.signal - self.dark) / self.clearance
        self._variances = np.hstack([[each.covariance.diagonal() for each in curve.sums] for curve in curves])
        self._lag_errors = np.hstack([[each.lag_errors for each in curve.sums] for curve in curves])

    def predicted(self, model: np.ndarray) -> np.ndarray:
        return self.dark + model * self.clearance

    def share_of_light(self, model: np.ndarray) -> np.ndarray:
        """The part of the predicted power that is not dark noise."""
        return model * self.clearance / self.predicted(model)

    def residuals(self, model: np.ndarray) -> np.ndarray:
        """ln(S/P). The logarithm of a noisy number is low by half its variance, which is put back."""
        signal, vacuum, dark = self._slopes(model) ** 2 * self._variances
        return np.log(self.signal / self.predicted(model)) + (signal - vacuum - dark) / 2

    def covariance(self, model: np.ndarray) -> np.ndarray:
        """(N, N): that of the residuals."""
        total = np.zeros((len(model), len(model)))
        for sums, rows, slopes in self._sources(model):
            total[np.ix_(rows, rows)] += slopes @ sums.covariance @ slopes.T
        return total

    def variances(self, model: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
        """The variance of `weights` (N,) times the residuals: for steady noise, and allowing for the stretches."""
        parts = [(sums, weights[rows] @ slopes) for sums, rows, slopes in self._sources(model)]
        return sum(w @ sums.covariance @ w for sums, w in parts), sum(sums.variance(w) for sums, w in parts)

    def _slopes(self, model: np.ndarray) -> np.ndarray:
        """(3, N): those of the residuals with S, V and D."""
        return np.array([1 / self.signal, -model / self.predicted(model), (model - 1) / self.predicted(model)])

    def _sources(self, model: np.ndarray) -> Iterator[tuple[Sums, np.ndarray, np.ndarray]]:
        """Each recording, and last an analyser's lag, with the residuals that it enters and their slopes, (rows, G)."""
        uses: dict[Sums, list[tuple[np.ndarray, np.ndarray]]] = {}
        slopes = self._slopes(model)
        for curve, rows in self.rows.items():
            for sums, own in zip(curve.sums, slopes[:, rows], strict=True):
                uses.setdefault(sums, []).append((np.r_[rows], np.diag(own)))
        for sums, parts in uses.items():
            yield sums, np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])
        # The shape of the curves shows the lag too. With twice its error, it is left more to them.
        yield _exact(np.zeros(1), 2**2), np.arange(len(model)), np.sum(slopes * self._lag_errors, axis=0)[:, None]


def collect_points(
    runs: Sequence[tuple[str, Spectrum | Result]], frequency: float, span: Span, excluded: Sequence[Span]
) -> tuple[Points, list[str]]:
    """The points of named runs, and notes on how they were taken. Those without frequencies lie at `frequency`."""
    curves: list[Measured] = []
    notes, scales = [], dict[object, Sums]()
    by_reference: dict[tuple, list[tuple[int, str, Spectrum]]] = {}
    for run, (name, data) in enumerate(runs):
        if isinstance(data, Result):
            curves.append(_from_result(name, run, data, frequency, scales))
            if data.efficiency < 1:
                notes.append("The results' correction for loss is undone, so the efficiency includes the detection's.")
            continue
        by_reference.setdefault((data.vacuum.digest, data.dark and data.dark.digest), []).append((run, name, data))
        if data.extremes is None:
            notes.append(
                "With fewer than three phases, the curves are taken as locked to the extremes, the lower to the "
                "minimum. An offset of the lock then counts as phase noise."
            )
        if data.dark is None:
            notes.append("No dark noise was subtracted, so it counts as loss.")
    count = sum(len(data.curves) for _, data in runs if isinstance(data, Spectrum))
    for spectra in by_reference.values():
        curves += _from_spectra(spectra, frequency, span, excluded, growth=float(np.clip(count / 200, 0.04, 0.25)))
    return Points(curves), list(dict.fromkeys(notes))


def _exact(values: np.ndarray, covariance: np.ndarray | float = 0.0) -> Sums:
    """Numbers with a known covariance, and no stretches."""
    return Sums(values, covariance * np.ones((len(values), len(values))), np.zeros((0, len(values))), 0 * values)


def _from_spectra(
    spectra: list[tuple[int, str, Spectrum]], frequency: float, span: Span, excluded: Sequence[Span], growth: float
) -> Iterator[Measured]:
    """The curves of spectra that share their vacuum and dark noise, in the same groups of bins."""
    _, name, first = spectra[0]
    vacuum, dark, frequencies = first.vacuum, first.dark, first.frequencies
    clearance = Ratios.of_bins([], vacuum, dark).clearance
    used = np.isfinite(clearance)
    if len(frequencies):
        used &= within(span, frequencies) & outside([tone for *_, each in spectra for tone in each.tones], frequencies)
        # The window of a time trace spreads 0 Hz, where the detector may be blind, over the first bin.
        for each in [*excluded, *([] if first.is_table else [(0, np.diff(frequencies[:2]).sum())])]:
            used &= ~within(each, frequencies)
    if not used.any():
        raise QhtError(f"{name} has no bin left to fit, outside its tones and --exclude. Check --range.")
    if len(frequencies) > 1:
        records = [vacuum, *(signal for *_, each in spectra for signal in each.signals)]
        groups, steps = _groups(frequencies, used, records, growth), np.gradient(frequencies)
        weights = clearance[used] / np.bincount(groups[used], clearance[used])[groups[used]]
        centres = np.bincount(groups[used], weights * frequencies[used])
        # Our Hann window smooths the spectrum over a third of a bin's square.
        squares = (frequencies[used] - centres[groups[used]]) ** 2 + (0 if first.is_table else steps[used] ** 2 / 3)
        spreads = np.sqrt(np.bincount(groups[used], weights * squares))
    else:
        groups, centres, spreads = np.zeros(1, int), np.append(frequencies, frequency)[:1], np.zeros(1)
    references = vacuum.summed(groups), dark.summed(groups) if dark else _exact(0 * centres)
    for run, name, spectrum in spectra:
        sums = [signal.summed(groups) for signal in spectrum.signals]
        levels = np.array([np.mean(each.values / references[0].values) for each in sums])
        phases, angle = _phases(name, [signal.phase for signal in spectrum.signals], levels)
        for signal, own, phase in zip(spectrum.signals, sums, phases, strict=True):
            along = np.full(len(centres), phase)
            about = angle, spectrum.is_table, signal.phase
            yield Measured(signal.name, run, centres, spreads, along, (own, *references), *about)


def _groups(frequencies: np.ndarray, used: np.ndarray, records: Sequence[Record], growth: float) -> np.ndarray:
    """Each bin's point, or −1. A point spans the share `growth` of its frequency, and some correlation lengths."""
    least = max(record.correlated_bins * max(1.5, (np.median(record.noise) / _NOISIEST) ** 2) for record in records)
    bins = np.maximum(np.ceil(least), growth * frequencies / np.gradient(frequencies))
    places = np.floor(np.cumsum(used / bins) - 1e-9)
    groups = np.full(len(used), -1)
    groups[used] = np.unique((places + np.cumsum(~used))[used], return_inverse=True)[1]
    return groups


def _phases(name: str, phases: Sequence[float | None], levels: np.ndarray) -> tuple[np.ndarray, float | None]:
    """The phases of a run's curves, and the guess of the minimum's if they determine that."""
    known = np.array(phases, float)
    count = distinct_phases(phases) if None not in phases else 0
    if count >= 3:
        xx, xp, pp = np.linalg.lstsq(waves(known) / levels[:, None], np.ones(len(levels)), rcond=None)[0]
        return known, float(np.arctan2(-2 * xp, pp - xx) / 2)
    if count == 2:
        return known - known[levels.argmin()], None
    if count == 1 or len(levels) == 1:
        return np.full(len(levels), 0 if levels.mean() < 1 else pi / 2), None
    if len(levels) == 2 and levels.max() > 1:
        return np.where(levels == levels.min(), 0, pi / 2), None
    raise QhtError(
        f"{name} has {len(levels)} curves, which are no pair of squeezing and antisqueezing, and not all have a phase. "
        "Run `qhtcli spectrum` again with --phases, and once for each pump power."
    )


def _from_result(name: str, run: int, result: Result, frequency: float, scales: dict[object, Sums]) -> Measured:
    """The two variances as they were detected. `scales` keeps the vacuum's noise for results that share it."""
    figures = [result.merit.get(f"{which}_variance_db") for which in ("min", "max")]
    pairs = [(each.value.real, each.error) for each in figures if each and isfinite(each.value.real)]
    if len(pairs) < 2:
        raise QhtError(f"{name} has no least and greatest variance. Those take three phases, and a new `reconstruct`.")
    db, errors = np.transpose(pairs)
    corrected, efficiency = np.exp(db / DECIBELS), result.efficiency
    detected = 1 + efficiency * (corrected - 1)
    total = (efficiency * corrected * errors / DECIBELS) ** 2 - ((corrected - 1) * result.efficiency_error) ** 2
    records = [each.provenance.get("calibration") or {} for each in result.inputs]
    scale = (2 * max((record.get("scale_error") or 0 for record in records), default=0)) ** 2
    covariance = np.diag(np.maximum(total - scale * detected**2, 1e-3 * (detected * errors / DECIBELS) ** 2))
    if result.noise is not None:
        swing = result.noise.coefficients[1:] / (np.hypot(*result.noise.coefficients[1:]) or 1)
        slopes = 4 * np.array([[1, *-swing], [1, *swing]])
        own = slopes @ result.noise.uncertainty @ slopes.T
        covariance = own + np.diag(np.maximum(covariance.diagonal() - own.diagonal(), 0))
    vacuum = scales.setdefault(tuple(record.get("scale") for record in records), _exact(np.ones(2), scale))
    sums = _exact(detected, covariance), vacuum, _exact(np.zeros(2))
    return Measured(name, run, np.full(2, frequency), np.zeros(2), np.array([0, pi / 2]), sums)
