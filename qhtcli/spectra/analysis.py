"""The steps of `spectrum`: from the power spectra of signal, vacuum and dark noise to curves, bands and warnings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import hypot
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.result import Estimate
from qhtcli.core.rounding import rate_text, rounded
from qhtcli.physics.statistics import chi2_tail
from qhtcli.spectra.ratios import DECIBELS, Ratios, distinct_phases
from qhtcli.spectra.records import Record
from qhtcli.spectra.result import Band, Curve, Spectrum
from qhtcli.spectra.scatter import advanced, video_lag
from qhtcli.spectra.spans import EVERYWHERE, Span, span_text, within
from qhtcli.spectra.tones import Tone, find_tones, merged, outside

_RARE = 1e-5
"""The chance below which a scatter or a misfit is warned of."""

_LEAST_DRIFT = 0.01
"""The relative scatter between stretches, 0.04 dB, below which a recording counts as steady."""


@dataclass(frozen=True)
class Recordings:
    """Power spectra on common frequencies, of which there are none at zero span."""

    frequencies: np.ndarray
    signals: Sequence[Record]
    vacuum: Record
    dark: Record | None
    is_table: bool
    """Whether the errors of the bins were measured, and so are uncertain themselves."""
    source: str = ""
    notices: Sequence[Notice] = ()

    @property
    def records(self) -> list[Record]:
        return [*self.signals, self.vacuum, *([self.dark] if self.dark else [])]

    def mapped(self, change: Callable[[Record], Record], **fields: Any) -> "Recordings":
        signals, dark = list(map(change, self.signals)), self.dark and change(self.dark)
        return replace(self, signals=signals, vacuum=change(self.vacuum), dark=dark, **fields)


def analyse(data: Recordings, span: Span = EVERYWHERE, bands: Sequence[Span] = ()) -> Spectrum:
    """The noise over the shot noise within `span`, and its figures in each of the `bands`."""
    is_zero_span = not len(data.frequencies)
    tones = _tones(data)
    if not is_zero_span:
        data = _cropped(_without_lag(data, outside(tones, data.frequencies)), span, bands)
        tones = [tone for tone in tones if tone.stop >= data.frequencies[0] and tone.start <= data.frequencies[-1]]
    frequencies, phases = data.frequencies, [signal.phase for signal in data.signals]
    ratios = Ratios.of_bins(data.signals, data.vacuum, data.dark)
    _require_clearance(data, ratios)
    db, errors = ratios.decibels()
    clear = np.ones(1, bool) if is_zero_span else outside(tones, frequencies)
    notices, found = _check_signals(data, ratios), []
    for band in bands:
        inside = within(band, frequencies)
        figures, about_band = _band(data, inside, f" from {span_text(band)}")
        found.append(replace(figures, start=band[0], stop=band[1]))
        notices += about_band + _check_tones(data, tones, band, figures)
    if not bands and (used := clear & np.isfinite(ratios.clearance)).any():
        whole, about_band = _band(data, used, "")
        found, notices = [whole] if is_zero_span else [], notices + about_band
    bins = slice(len(frequencies))  # The one bin of a trace at zero span is given as a band only.
    extremes = ratios.extremes(phases)[0] if distinct_phases(phases) >= 3 else None
    return Spectrum(
        frequencies,
        tuple(Curve(each.name, db[n, bins], errors[n, bins], each.phase) for n, each in enumerate(data.signals)),
        tuple(found),
        tuple(tones),
        tuple(data.signals),
        data.vacuum,
        distinct([*data.notices, *notices]),
        data.dark,
        extremes and {key: values[:, bins] for key, values in extremes.items()},
        DECIBELS * np.log(data.vacuum.power / data.dark.power)[bins] if data.dark else None,
        data.is_table,
        data.source,
    )


def _tones(data: Recordings) -> list[Tone]:
    """Those of every recording. One in the dark noise alone is subtracted, and counts only if the others feel it."""
    lit, frequencies = [*data.signals, data.vacuum], data.frequencies
    tones = [tone for record in lit for tone in find_tones(frequencies, record)]
    if data.dark:
        weakest = np.min([record.power for record in lit], axis=0)
        for tone in find_tones(frequencies, data.dark):
            tones += [tone] if (data.dark.power / weakest)[frequencies == tone.frequency] > 0.5 else []
    return merged(tones)


def _check_tones(data: Recordings, tones: Sequence[Tone], band: Span, figures: Band) -> list[Notice]:
    """Warn of the tones within a band, and of those beside it whose skirts move its figures."""
    inside = within(band, data.frequencies)
    if not (near := [tone for tone in tones if not outside([tone], data.frequencies[inside]).all()]):
        return []
    effect, clear = "It spoils every bin.", inside & outside(near, data.frequencies)
    if clear.any():
        pairs = list(zip(figures.curves, _band(data, clear, "")[0].curves, strict=True))
        shifts = np.nan_to_num([[abs(all_.value - rest.value), all_.error] for all_, rest in pairs])
        if (shifts[:, 0] < shifts[:, 1]).all() and not any(band[0] <= tone.frequency <= band[1] for tone in near):
            return []
        effect = f"Its bins move the figures by up to {shifts[:, 0].max():.2g} dB."
    listed = ", ".join(f"{rate_text(tone.frequency, 'Hz', 4)} ({tone.height_db:.0f} dB)" for tone in near[:5])
    spoilt = ", ".join(span_text((tone.start, tone.stop)) for tone in near[:5])
    message = f"a tone at {listed} reaches into the band from {span_text(band)}. {effect} Keep --band out of {spoilt}."
    return [Notice("tone", message)]


def _cropped(data: Recordings, span: Span, bands: Sequence[Span]) -> Recordings:
    kept = within(span, data.frequencies)
    for option, each in [("--range", span), *(("--band", band) for band in bands)]:
        if not (kept & within(each, data.frequencies)).any():
            remedy = "Widen it." if data.is_table else "Widen it, or give a finer --resolution."
            raise QhtError(f"{option} {span_text(each)} holds no bin of {data.signals[0].name}. {remedy}")
    return data.mapped(lambda record: record.cropped(kept), frequencies=data.frequencies[kept])


def _without_lag(data: Recordings, clear: np.ndarray) -> Recordings:
    if not (lag := video_lag(data.records)) or not clear.any():
        return data
    half = rate_text(lag / 2 * np.median(np.diff(data.frequencies)), "Hz", 2)
    what = f"a video filter's lag of {half} ± {half}"
    data = data.mapped(lambda record: advanced(record, lag, clear), source=f"{data.source}, corrected for {what}")
    if max(np.quantile(abs(each.lag_error - data.vacuum.lag_error) / each.noise, 0.95) for each in data.signals) < 4:
        return data
    message = f"the curves drift far beyond their noise within {what}, which biases a fit. Sweep more slowly."
    return replace(data, notices=[*data.notices, Notice("drift", message)])


def _require_clearance(data: Recordings, ratios: Ratios) -> None:
    above = np.isfinite(ratios.clearance).sum()
    if data.dark and np.isfinite(Ratios.of_bins([], data.dark, data.vacuum).clearance).sum() >= above:
        gap = DECIBELS * np.median(np.log(data.dark.power / data.vacuum.power))
        raise QhtError(
            f"the vacuum in {data.vacuum.name} is not clearly above the dark noise in {data.dark.name}, which lies "
            f"{abs(gap):.1f} dB {'above' if gap > 0 else 'below'} it. The vacuum is recorded with the local oscillator "
            "on, and the dark noise with no light. Check that they are not swapped, and that they share their gain."
        )


def _check_signals(data: Recordings, ratios: Ratios) -> list[Notice]:
    """Warn of a signal that lies under the dark noise, as no light can."""
    under = ratios.powers[-1] - ratios.powers[:-2] > 4 * np.sqrt(ratios.variances[-1] + ratios.variances[:-2])
    remedy = "which so have no value. Record both with the same gain and settings."
    return [
        Notice("calibration", f"{signal.name} lies under the dark noise in {share:.0%} of the bins, {remedy}")
        for signal, share in zip(data.signals, under.mean(axis=1), strict=True)
        if share > 0.05
    ]


def _band(data: Recordings, used: np.ndarray, where: str) -> tuple[Band, list[Notice]]:
    """The figures from the powers summed over the bins `used`, and the warnings about them."""
    sums = [record.summed(np.where(used, 0, -1)) for record in data.records]
    ratios = Ratios.of([(each.values, [each.variance(np.ones(1))], each.lag_errors) for each in sums], bool(data.dark))
    vacuum, dark = ratios.powers[-2:, 0]
    courses = [(signal.stretches[:, used].sum(axis=1) - dark) / ratios.clearance for signal in data.signals]
    band = Band(
        tuple(Estimate(float(db[0]), float(error[0])) for db, error in zip(*ratios.decibels(), strict=True)),
        tuple(DECIBELS * np.log(np.where(course > 0, course, np.nan)) for course in courses),
        clearance_db=float(DECIBELS * np.log(vacuum / dark)) if dark else None,
    )
    notices = [notice for record in data.records for notice in _check_steady(data, record, used, where)]
    if lacking := [each.name for each, db in zip(data.signals, band.curves, strict=True) if np.isnan(db.value)]:
        culprit = "the vacuum" if np.isnan(ratios.clearance[0]) else ", ".join(lacking)
        message = f"{culprit} is not clearly above the dark noise{where}, so there is no figure. Try another band."
        notices.append(Notice("unresolved", message))
    phases = [signal.phase for signal in data.signals]
    if distinct_phases(phases) < 3 or np.isnan(ratios.clearance[0]):
        return band, notices
    extremes, (chi2,) = ratios.extremes(phases)
    merit = {key: Estimate(*values[:, 0].tolist()) for key, values in extremes.items()}
    notices += _check_extremes(merit, chi2, sum(phase is not None for phase in phases) - 3, data.is_table, where)
    return replace(band, merit=merit), notices


def _check_extremes(merit: dict[str, Estimate], chi2: float, dof: int, is_table: bool, where: str) -> list[Notice]:
    least, greatest, notices = merit["min_variance_db"], merit["max_variance_db"], []
    if dof and chi2_tail(chi2 / (2 if is_table else 1), dof) < _RARE:
        message = (
            f"the noise{where} does not follow c₀ + c₁·cos 2φ + c₂·sin 2φ: χ² = {chi2:.0f} on {dof} degrees of "
            f"freedom. The errors of its extremes include that misfit, and are up to {np.sqrt(chi2 / dof):.2g} times "
            "wider. Check the phases, and that the pump stayed the same."
        )
        notices.append(Notice("poor-fit", message))
    if np.isnan(least.value) and where:
        message = f"the least variance{where} cannot be told from zero. Check the phases, and record one nearer to it."
        notices.append(Notice("unresolved", message))
    if (least.value + greatest.value).real < -5 * hypot(least.error, greatest.error) - 0.05:
        message = (
            f"the noise{where} lies between {rounded(least.value.real, least.error)} and "
            f"{rounded(greatest.value.real, greatest.error)} dB, which the uncertainty relation forbids. Record the "
            "vacuum with the signal's gain and local oscillator."
        )
        notices.append(Notice("calibration", message))
    return notices


def _check_steady(data: Recordings, record: Record, used: np.ndarray, where: str) -> list[Notice]:
    """Warn if the stretches differ by more than their noise. Each bin counts alike, however strong it is."""
    sums = record.summed(np.where(used, 0, -1), 1 / (record.power * used.sum()))
    expected, seen = sums.covariance.item(), np.sum(sums.deviations**2)
    dof, allowance = len(record.shares) - 1, 2.5 if data.is_table else 1
    is_unsteady = dof and chi2_tail(dof * seen / (allowance * expected), dof) < _RARE
    if not len(data.frequencies):
        # Quick arches pass for the memory of a video filter. But the vacuum went through the same filter.
        own, vacuum = (each.stretches.std() / each.power[0] for each in (record, data.vacuum))
        is_unsteady = is_unsteady or (record is not data.dark and own > 3 * vacuum)
    levels = (record.stretches[:, used] / record.power[used]).mean(axis=1)
    if not is_unsteady or levels.std() < _LEAST_DRIFT:
        return []
    lowest, highest = DECIBELS * np.log(np.maximum([levels.min(), levels.max()], 1e-10))
    message = (
        f"{record.name} is not steady: its noise{where} moves between {lowest:+.2f} and {highest:+.2f} dB of its mean, "
        "as when a lock slips or the phase is scanned. The figures are of the mean power, and not of the best moment. "
        "Lock the phase, or cut the recording to a steady part."
    )
    return [Notice("drift", message)]
