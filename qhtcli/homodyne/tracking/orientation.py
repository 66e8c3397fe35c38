"""Step 4: bring the stretches onto one phase axis.

A cosine is the same at −φ, so each stretch could run either way, and cos 2φ is the same at φ + π. The first is settled
by the voltage or by how the sweeps join, and the second by the mean of x, if that moves enough.
"""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy.ndimage import binary_propagation
from scipy.special import chdtri

from qhtcli.homodyne.tracking.guides import Guide
from qhtcli.homodyne.tracking.record import Record, Stretch, runs, widened
from qhtcli.homodyne.tracking.sweeps import SHORTEST_STRETCH

_CLEAR_GAIN = 25
"""A gain in χ² of five standard deviations."""
_ROUGH_PHASE_ERROR = 0.1
"""Radians. An error of the rough phase can mimic an asymmetry of its square times the whole signal's χ²."""
_NEAR_EXTREME = 0.6
"""A hidden turn lies anywhere in the blocks whose |sin φ| is less than this, so they are left out."""

_CLEAR_SIGN = 4
"""Standard deviations of the mean's signal in one stretch, at which 1 in 30,000 would get the wrong sign."""
_MOST_UNSIGNED = 0.2
"""The share of the samples that may be dropped for want of a sign. With more, the phase stays modulo π."""


@dataclass(frozen=True, eq=False)
class Oriented:
    stretches: list[Stretch]
    modulo_pi: bool


def orient(record: Record, guide: Guide, stretches: list[Stretch], turns_round: bool) -> Oriented:
    """With a voltage the directions are known. Without, all sweeps run one way (a sawtooth), or alternate (a triangle).

    `turns_round` decides, unless the state is so far from mirror symmetry that the other choice fits better.
    """
    one_way = _with_half_turns(record, guide, stretches)
    if "piezo" in record.sums or stretches[0].sweep == stretches[-1].sweep:
        return one_way
    alternating = [each.reversed() if (each.sweep - stretches[0].sweep) % 2 else each for each in stretches]
    two_way = _with_half_turns(record, guide, alternating)
    likely, other = (two_way, one_way) if turns_round else (one_way, two_way)
    before, after = (_explained(record, guide, each.stretches) for each in (likely, other))
    return other if np.any(after - before > _CLEAR_GAIN + _ROUGH_PHASE_ERROR**2 * after) else likely


def with_hidden_turns(record: Record, guide: Guide, stretches: list[Stretch]) -> list[Stretch]:
    """Cut and reverse the stretches where x shows that the scan turned round, unseen, at an extreme of the fringe.

    The parts b·sin φ of the mean and V_s·sin 2φ of the variance change sign with the direction. So each half fringe j
    has a score s_j for (b, V_s), and reversing it costs 4·s_j·(b, V_s) in χ². The signs and (b, V_s) are found in turn.
    """
    starts, phases = _blocks(stretches, guide.length)
    ends = np.cumsum([len(each.phases) for each in stretches])
    halves = np.union1d(np.flatnonzero(np.diff(phases // np.pi)) + 1, [0, *ends[:-1]])
    scores, informations = np.zeros((2, len(halves), 2))
    for k, values in enumerate(record.moments(starts, guide.length)[:2], 1):
        even, odd = np.polyfit(np.cos(k * phases), values, 1), np.sin(k * phases)
        rest = values - np.polyval(even, np.cos(k * phases))
        noise = np.mean(np.diff(rest) ** 2) / 2 + (_ROUGH_PHASE_ERROR * k * even[0]) ** 2
        scores[:, k - 1], informations[:, k - 1] = np.add.reduceat([rest * odd, odd**2], halves, axis=1) / noise
    amplitude = (scores / informations)[np.argmax(np.sum(scores**2 / informations, axis=1))]
    for _ in range(3):
        signs = _likeliest_signs(4 * scores @ amplitude)
        amplitude = signs @ scores / informations.sum(axis=0)
    signs = np.repeat(signs * signs[0], np.diff(halves, append=len(phases)))
    found, turns = [], 0
    for stretch, sign in zip(stretches, np.split(signs, ends[:-1]), strict=True):
        turning = np.diff(sign, prepend=sign[0]) != 0
        doubtful = binary_propagation(turning, mask=np.abs(np.sin(stretch.phases)) < _NEAR_EXTREME)
        for first, last in runs(~widened(doubtful, 1)).tolist():
            if last - first >= SHORTEST_STRETCH:
                start, stop = (stretch.start + each * guide.length for each in (first, last))
                sweep, inside = stretch.sweep + turns + int(turning[:first].sum()), slice(first, last)
                stop = stretch.stop if last == len(sign) else stop
                part = Stretch(start, stop, sweep, stretch.direction, stretch.positions[inside], stretch.phases[inside])
                found.append(part if sign[first] > 0 else part.reversed())
        turns += int(turning.sum())
    return found


def _likeliest_signs(gains: np.ndarray) -> np.ndarray:
    """The signs that gain most, where + gains `gains` over −, and each change of sign costs a clear gain (Viterbi)."""
    leads = list(accumulate(gains, lambda lead, gain: np.clip(lead, -_CLEAR_GAIN, _CLEAR_GAIN) + gain))
    for j in reversed(range(len(leads) - 1)):
        if abs(leads[j]) <= _CLEAR_GAIN:  # Too small a lead to pay for a change, so the next sign holds here too.
            leads[j] = leads[j + 1]
    return np.where(np.array(leads) < 0, -1, 1)


def _blocks(stretches: list[Stretch], length: int) -> tuple[np.ndarray, np.ndarray]:
    """The start and the phase of every block."""
    starts = np.concatenate([each.positions for each in stretches]) - length / 2
    return np.rint(starts).astype(np.int64), np.concatenate([each.phases for each in stretches])


def fitted_moment(values: np.ndarray, phases: np.ndarray, order: int) -> np.ndarray:
    """The least-squares fit to a moment of x of this order: a constant, and the harmonics order, order − 2, … of φ."""
    angles = np.outer(phases, np.arange(order, 0, -2))
    basis = np.column_stack([np.ones(len(phases)), np.cos(angles), np.sin(angles)])
    return basis @ np.linalg.lstsq(basis, values, rcond=None)[0]


def _explained(record: Record, guide: Guide, stretches: list[Stretch]) -> np.ndarray:
    """The χ² that the phase explains in each of the first four moments of x."""
    starts, phases = _blocks(stretches, guide.length)
    gains = []
    for order, values in enumerate(record.moments(starts, guide.length), 1):
        fit = fitted_moment(values, phases, order)
        gains.append(len(values) * fit.var() / (np.mean(np.diff(values - fit) ** 2) / 2))
    return np.array(gains)


def _with_half_turns(record: Record, guide: Guide, stretches: list[Stretch]) -> Oriented:
    """Add π to the stretches in which the mean has the opposite sign, if the variance was the guide.

    Stretch j has the mean ±(a cos φ + b sin φ) plus a constant. Its score s_j and information F_j for (a, b) give the
    signs as those of s_j·(a, b), and (a, b) = (Σ F_j)⁻¹ Σ ±s_j, in turn.
    """
    if guide.harmonic == 1:
        return Oriented(stretches, modulo_pi=False)
    starts, phases = _blocks(stretches, guide.length)
    mean, variance, *_ = record.moments(starts, guide.length)
    weights = guide.length / np.maximum(fitted_moment(variance, phases, 2), 0.05 * variance.mean())
    scores, informations = np.empty((len(stretches), 2)), np.empty((len(stretches), 2, 2))
    parts = np.split(np.arange(len(phases)), np.cumsum([len(each.phases) for each in stretches[:-1]], dtype=int))
    for j, part in enumerate(parts):
        basis = np.column_stack([np.cos(phases[part]), np.sin(phases[part])])
        basis -= np.average(basis, axis=0, weights=weights[part])
        scores[j], informations[j] = (weights[part] * mean[part]) @ basis, (weights[part] * basis.T) @ basis
    own = (np.linalg.pinv(informations) @ scores[:, :, None])[:, :, 0]
    chi2 = np.sum(own * scores, axis=1)
    amplitude = own[np.argmax(chi2)]
    for _ in range(3):
        signs = np.where(scores @ amplitude < 0, -1, 1)
        amplitude = np.linalg.pinv(informations.sum(axis=0)) @ (signs @ scores)
    is_clear = informations @ amplitude @ amplitude >= _CLEAR_SIGN**2
    unsigned = np.average(~is_clear, weights=[each.size for each in stretches])
    if unsigned > _MOST_UNSIGNED or chi2.sum() < chdtri(2 * len(stretches), 1e-7):
        return Oriented(stretches, modulo_pi=True)
    turned = [
        replace(each, phases=each.phases + np.pi * (sign < 0)) for each, sign in zip(stretches, signs, strict=True)
    ]
    return Oriented([each for each, clear in zip(turned, is_clear, strict=True) if clear], modulo_pi=False)
