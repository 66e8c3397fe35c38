"""From the lab's units to a vacuum variance of 1/4: x = (value − offset) · scale."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Widening
from qhtcli.core.samples import Block
from qhtcli.homodyne.data.excerpt import Excerpt, excerpt_of
from qhtcli.homodyne.diagnostics.offset import fit_offset, offset_terms
from qhtcli.physics.correlation import EXCERPT

_LEAST_VACUUM = 10
"""Fewer values than this are some settings or a summary, and no recording."""

_KURTOSIS_SLACK, _KURTOSIS_SIGMAS = 0.2, 8
"""A real detector's kurtosis is a little off 3, and that of N samples scatters by √(24/N), with a long upper tail."""

_SHORT_VACUUM = 1000
"""Below this the scale is uncertain by more than 2%, and errors that are carried to first order begin to mislead."""

_LASTING = 0.1
"""A correlation of the vacuum that does not die away is this share of its variance, and so no shot noise."""

_ROUGH_OFFSET = 0.1
"""An error of the offset, in stored units, whose square is no longer small beside the vacuum variance."""

_PHASE_BINS = 4096
"""Each bin stands at the mean of its phases, which leaves an error of 10⁻⁷ of the amplitude."""

_CLEAR_OF_DARK = 4
"""Standard errors by which the vacuum must exceed the dark noise. Two recordings of one noise hardly ever do."""


@dataclass(frozen=True)
class Calibration:
    """`offset` and `offset_error` are in the lab's units, and `scale_error` is relative."""

    scale: float
    scale_error: float = 0.0
    offset: float = 0.0
    offset_error: float = 0.0
    notices: tuple[Notice, ...] = ()
    electronic_efficiency: float = 1.0
    """The loss that the electronic noise amounts to, 1 − V_dark/V_vacuum."""
    electronic_error: float = 0.0
    widening: Widening | None = None
    """Of the errors of the offset and the scale, if the vacuum's samples are correlated."""

    @property
    def clearance(self) -> str:
        """How far the electronic noise lies below the vacuum's, in words."""
        return f"{-10 * math.log10(max(1 - self.electronic_efficiency, 1e-16)):.1f} dB below the vacuum"

    def efficiency(self, optical: float, error: float) -> tuple[float, float]:
        """The whole efficiency η·η_el and its standard error, given the `optical` η and its own."""
        total = optical * self.electronic_efficiency
        return total, math.hypot(error * self.electronic_efficiency, optical * self.electronic_error)

    def apply(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (values - self.offset) * self.scale


def declared(vacuum_variance: float) -> Calibration:
    """The calibration for a known vacuum variance V in the lab's units: scale = 1/(2√V), taken as exact."""
    return Calibration(0.5 / math.sqrt(vacuum_variance))


def from_vacuum(name: str, blocks: Iterable[Block]) -> Calibration:
    """The calibration that gives this recording of the vacuum a mean of 0 and a variance of 1/4.

    For N values of deviation σ and kurtosis κ, offset = mean ± σ/√N and scale = 1/(2σ), with a relative error of
    √((κ − 1)/N)/2, which is 1/√(2N) for Gaussian noise. A correlation of the values changes both errors. `name` stands
    for the recording in messages.
    """
    advice = "A vacuum recording needs thousands of samples of the shot noise."
    count, mean, variance, kurtosis, scatter, excerpt = _noise(name, blocks, "the scale", advice)
    widening = excerpt.widening
    factors = widening or Widening(0, 1, 1)
    effective = count / factors.variance_factor**2
    scale_error = math.sqrt(scatter) / 2  # The scale goes as the inverse square root of the variance.
    messages = []
    if effective < _SHORT_VACUUM:
        kind = "correlated samples" if widening else "samples"
        messages.append(
            f"the vacuum recording {name} has only {count:,} {kind}, which leaves the scale uncertain by "
            f"{scale_error:.1%}. The error bars include that. A longer recording would shrink them."
        )
    if abs(kurtosis - 3) > _KURTOSIS_SLACK + _KURTOSIS_SIGMAS * math.sqrt(24 / effective):
        messages.append(
            f"the vacuum recording {name} is not Gaussian: its kurtosis is {kurtosis:.3g}, not 3, so the scale may be "
            "wrong. Look for spikes, clipping or light in it, and check that the right column or channel was read."
        )
    if not widening and excerpt.correlation.neighbours > _LASTING:
        messages.append(
            f"the samples of the vacuum recording {name} have a correlation of {excerpt.correlation.neighbours:.2f} "
            "that does not die away, so the scale may be off by far more than its error. Look for a drift or a tone in "
            "it. If the digitiser far outruns the detector, record for longer at a lower rate."
        )
    notices = tuple(Notice("calibration", message) for message in messages)
    offset_error = factors.mean_factor * math.sqrt(variance / count)
    return Calibration(0.5 / math.sqrt(variance), scale_error, mean, offset_error, notices, widening=widening)


def with_dark(calibration: Calibration, name: str, blocks: Iterable[Block]) -> Calibration:
    """A vacuum's calibration, with the efficiency of the electronics from a recording with no light at all.

    The vacuum's variance holds the electronic noise, which after scaling acts as a loss: η_el = 1 − r, with
    r = V_dark/V_vacuum. The relative variances of the two V, (κ − 1)/N each, add up to that of r.
    """
    advice = "A dark recording needs thousands of samples, taken with no light and with the vacuum's gain."
    _, _, variance, _, scatter, _ = _noise(name, blocks, "the electronic noise", advice)
    ratio = 4 * variance * calibration.scale * calibration.scale
    error = ratio * math.sqrt(scatter + 4 * calibration.scale_error**2)
    if not 1 - ratio > _CLEAR_OF_DARK * error:
        raise QhtError(
            f"{name}: the dark recording has {ratio:.3g} times the variance of the vacuum, which leaves no shot noise. "
            "Check that --dark and --vacuum are not swapped, and that the local oscillator was off for the dark one."
        )
    return replace(calibration, electronic_efficiency=1 - ratio, electronic_error=error)


def _noise(
    name: str, blocks: Iterable[Block], purpose: str, advice: str
) -> tuple[int, float, float, float, float, Excerpt]:
    """The count N, mean, variance and kurtosis κ of a reference, the relative variance g·(κ − 1)/N of its variance,
    and its excerpt, which gives the g of a correlation.

    Powers are taken about the first block's mean, against cancellation.
    """
    sums, count, centre, opening = np.zeros(4), 0, 0.0, _Opening()
    with np.errstate(all="ignore"):
        for values, _ in opening.passing(blocks):
            centre = centre if count else float(values.mean())
            shifted = values - centre
            squares = shifted * shifted
            sums += shifted.sum(), squares.sum(), (squares * shifted).sum(), (squares * squares).sum()
            count += len(values)
        m1, m2, m3, m4 = sums / count
        variance = m2 - m1**2
        kurtosis = (m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4) / variance**2
        variance, kurtosis = float(variance * count / max(count - 1, 1)), float(kurtosis)
    if count < _LEAST_VACUUM or not 0 < variance < math.inf or not math.isfinite(kurtosis):
        raise QhtError(
            f"{name} cannot give {purpose}: it has {count:,} samples with a variance of {variance:g}. {advice}"
        )
    excerpt = opening.excerpt()
    scatter = (max(kurtosis, 3) - 1) / (count - 1) * (excerpt.widening.variance_factor**2 if excerpt.widening else 1)
    return count, float(centre + m1), variance, kurtosis, scatter, excerpt


class _Opening:
    """Keeps the first values of a stream, and their phases, to show how they are correlated."""

    def __init__(self) -> None:
        self._parts: list[np.ndarray] = []

    def passing(self, blocks: Iterable[Block]) -> Iterator[Block]:
        room = EXCERPT
        for values, phi in blocks:
            if room:
                self._parts.append(
                    np.array([values[:room], np.zeros(len(values[:room])) if phi is None else phi[:room]])
                )
                room -= len(values[:room])
            yield values, phi

    def excerpt(self) -> Excerpt:
        values, phi = np.hstack(self._parts)
        return excerpt_of((values - values.mean()) / (values.std() or 1), phi)


def without_offset(name: str, calibration: Calibration, blocks: Iterable[Block]) -> Calibration:
    """The calibration with its offset replaced by the c of ⟨x⟩ = c + A cos φ + B sin φ, fitted to these samples.

    No state gives a constant c, so a real displacement is left alone. The samples are summed in narrow bins of phase,
    and the fit is made to those sums.
    """
    phases, counts, sums, squares = np.zeros((4, _PHASE_BINS))
    centre, has_phases, opening = None, True, _Opening()
    with np.errstate(all="ignore"):
        for values, phi in opening.passing(blocks):
            centre = float(values.mean()) if centre is None else centre
            x, has_phases = (values - centre) * calibration.scale, phi is not None
            turns = np.zeros(len(x)) if phi is None else phi * (_PHASE_BINS / (2 * math.pi))
            nearest = np.rint(turns)
            bins = nearest.astype(np.int64) % _PHASE_BINS
            for total, weights in ((phases, turns - nearest), (counts, None), (sums, x), (squares, x * x)):
                total += np.bincount(bins, weights, _PHASE_BINS)
    if not squares.sum() < 1e100:
        raise QhtError(f"{name}: some values are too large to be quadratures. Check the column and the scale.")
    phases = (np.arange(_PHASE_BINS) + phases / np.maximum(counts, 1)) * (2 * math.pi / _PHASE_BINS)
    fit = fit_offset(phases if has_phases else None, counts, sums, squares)
    if fit is None or centre is None or fit.error > 10 * _ROUGH_OFFSET:
        raise QhtError(
            f"{name}: at these phases an offset cannot be told from a displacement of the state. --remove-offset needs "
            "three phases that are well apart, or two opposite ones. Take the offset from a recording with --vacuum."
        )
    if excerpt := opening.excerpt():
        fit = replace(fit, error=fit.error * math.sqrt(excerpt.factors(offset_terms(excerpt))))
    notices = calibration.notices
    if fit.error > _ROUGH_OFFSET:
        message = (
            f"the fitted offset is uncertain by {fit.error / 0.5:.0%} of the vacuum's standard deviation. More "
            "samples, or phases round the full circle, would fix it better; so would a recording given with --vacuum."
        )
        notices += (Notice("calibration", message),)
    scale = calibration.scale
    return replace(calibration, offset=centre + fit.value / scale, offset_error=fit.error / scale, notices=notices)
