"""The noise that a mode must stand out from, and the matrix W that makes it white."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhtcli.lab.traces.modes.moments import SegmentMoments

_RIDGE = 0.3
"""White noise that is added to the vacuum's, as a share of its variance. Without it, the frequencies past the
detector's band, which hold no light, would count as much as those in it."""

_MOST_DISTURBANCES = 6
"""Wander takes one or two directions and each line of pickup two. What takes more is broadband, as light is."""

_LEAST_DISTURBANCE = 0.15
"""Excess variance of a direction, in units of the vacuum's, from which it is worth some efficiency to avoid it."""

_GAP = 4
"""How far the weakest disturbance must stand above the next direction. Broadband light has no such step."""

_OUTSTANDING = 1.5
"""A direction of the vacuum with this many times the variance of the first ordinary one is no part of the shot noise's
own spectrum, whose largest eigenvalues lie close together."""

_LEAST_BACKGROUND = 0.3
"""Excess variance of steady light, in units of the vacuum's, from which it can rival a triggered mode."""

_ROUNDS = 4
"""Iterations of the fit in `_steady_but_for`. Each removes most of what the last one left."""


@dataclass(frozen=True)
class NoiseModel:
    """What is decided once, on all the segments. None of it depends on the data unless it is far beyond chance."""

    is_steady: bool
    """Whether the vacuum's covariance depends on t − t′ alone, but for its `outstanding` directions."""
    outstanding: int
    """How many directions stand out from the vacuum's noise: a wandering baseline, pickup or a pulsed oscillator."""
    disturbances: np.ndarray
    """Waveforms that the signal carries at all times and the vacuum lacks, of shape (d, how many)."""
    background: np.ndarray
    """The part of `SegmentMoments.excess` that steady light gives, such as a squeezed beam. Usually all zeros."""

    def covariance(self, vacuum: SegmentMoments) -> np.ndarray:
        """C, the vacuum's covariance. If it is steady, averaging each diagonal removes nearly all its scatter."""
        return _steady_but_for(vacuum.covariance, self.outstanding) if self.is_steady else vacuum.covariance

    def whitening(self, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """W = P·(C + ridge)^(−1/2), where P projects the disturbances out, and the notch D.

        Element i of W·y still belongs to the time i. D is the part of W that only suppresses wander and pickup: it is 1
        in all other directions. A whitened mode is a short pulse f seen through it, u = D·f, and so has long tails.
        """
        variances, directions, ordinary = _spectrum(covariance)
        whitener = (directions / np.sqrt(variances)) @ directions.T
        notch = (directions * np.sqrt(np.minimum(1, ordinary / variances))) @ directions.T
        avoided = np.linalg.qr(whitener @ self.disturbances)[0]
        return whitener - avoided @ (avoided.T @ whitener), notch - avoided @ (avoided.T @ notch)


def noise_model(signal: SegmentMoments, vacuum: SegmentMoments) -> NoiseModel:
    """Test whether the vacuum is steady, and find the signal's disturbances or its background."""
    variances = np.linalg.eigvalsh(vacuum.covariance)
    outstanding = int(np.sum(variances > _OUTSTANDING * _ordinary(variances)))
    steady = _steady_but_for(vacuum.covariance, outstanding)
    whitener = _inverse_root(steady)
    # By chance, the eigenvalues of a sample covariance of white noise stray from 1 by up to 2√γ + γ, with γ = d/N.
    gamma = abs(np.trace(whitener @ steady @ whitener)) / vacuum.count
    chance = 2 * math.sqrt(gamma) + gamma + 10 / math.sqrt(vacuum.count)
    is_steady = np.abs(np.linalg.eigvalsh(whitener @ (vacuum.covariance - steady) @ whitener)).max() < chance
    covariance = steady if is_steady else vacuum.covariance
    disturbances, background = _disturbances(signal, vacuum, covariance), _background(signal, vacuum, covariance)
    if disturbances.size:
        background = np.zeros_like(background)
    return NoiseModel(bool(is_steady), outstanding, disturbances, background)


def _steady_but_for(covariance: np.ndarray, count: int) -> np.ndarray:
    """C ≈ T + Σ c_k v_k v_kᵀ, with T a Toeplitz matrix and v_k the `count` strongest eigenvectors of C.

    T averages the diagonals of what the sum leaves, and c_k = v_kᵀ(C − T)v_k, in turn.
    """
    if not count:
        return _along_diagonals(covariance, np.mean)
    strongest, steady = np.linalg.eigh(covariance)[1][:, -count:], np.zeros_like(covariance)
    for _ in range(_ROUNDS):
        outstanding = (strongest * np.diagonal(strongest.T @ (covariance - steady) @ strongest)) @ strongest.T
        steady = _along_diagonals(covariance - outstanding, np.mean)
    return steady + outstanding


def _disturbances(signal: SegmentMoments, vacuum: SegmentMoments, covariance: np.ndarray) -> np.ndarray:
    """Wander, pickup or a shifted baseline that grew after the vacuum was recorded. They would pass for light.

    They are there at all times, and a triggered mode is not. So they are what remains of the signal's excess covariance
    when each diagonal is replaced by its median, and they show at the two ends of the segment as they do in its middle.
    """
    shift, size = signal.mean - vacuum.mean, len(covariance)
    excess = signal.covariance + np.outer(shift, shift) - covariance
    steady, whitener = _along_diagonals(excess, np.median), _inverse_root(covariance)
    strengths, directions = (part[..., ::-1] for part in np.linalg.eigh(whitener @ steady @ whitener))
    least = _LEAST_DISTURBANCE + 5 * math.sqrt(2 / signal.count + 2 / vacuum.count)
    counts = range(1, min(_MOST_DISTURBANCES, size // 8) + 1)
    count = max((n for n in counts if strengths[n - 1] > max(least, _GAP * strengths[n])), default=0)
    at_ends = whitener @ directions[:, :count]
    at_ends[size // 6 : size - size // 6] = 0
    found, expected = (np.einsum("ik,ik->k", at_ends, matrix @ at_ends) for matrix in (excess, steady))
    return np.linalg.solve(whitener, directions[:, :count][:, found > expected / 2])


def _background(signal: SegmentMoments, vacuum: SegmentMoments, covariance: np.ndarray) -> np.ndarray:
    """The excess covariance of steady light, of shape (3, d, d), or zeros unless both ends of the segment show it.

    A photon that is subtracted from a squeezed beam sits on such light, which would otherwise be taken for the mode.
    Its correlations are measured in the quieter of the first and the last quarter, and continued along the diagonals.
    """
    excess, whitener = signal.excess(covariance), _inverse_root(covariance)
    size, end = len(covariance), len(covariance) // 4
    lags, found = np.abs(np.arange(size)[:, None] - np.arange(size)), []
    for corner in (excess[:, :end, :end], excess[:, size - end :, size - end :]):
        by_lag = np.zeros((3, size))
        by_lag[:, :end] = np.transpose([corner.trace(lag, 1, 2) / max(end - lag, end / 4) for lag in range(end)])
        strength = np.abs(np.linalg.eigvalsh(whitener @ by_lag[:, lags] @ whitener)).max()
        found.append((strength, by_lag[:, lags]))
    strength, background = min(found, key=lambda each: each[0])
    threshold = _LEAST_BACKGROUND + 10 * math.sqrt(2 / signal.count + 2 / vacuum.count)
    return background if strength > threshold else np.zeros_like(background)


def _along_diagonals(matrix: np.ndarray, average: Callable[[np.ndarray], np.floating]) -> np.ndarray:
    """The Toeplitz matrix whose element (i, j) is the average of the diagonal i − j."""
    lags = np.arange(len(matrix))
    return np.array([average(matrix.diagonal(lag)) for lag in lags])[np.abs(lags[:, None] - lags)]


def _inverse_root(covariance: np.ndarray) -> np.ndarray:
    variances, directions, _ = _spectrum(covariance)
    return (directions / np.sqrt(variances)) @ directions.T


def _ordinary(variances: np.ndarray) -> float:
    """Of ascending eigenvalues, the largest that cannot be wander or pickup."""
    return float(variances[-1 - min(_MOST_DISTURBANCES, len(variances) // 8)])


def _spectrum(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues and eigenvectors of C + ridge, and the largest ordinary eigenvalue."""
    variances, directions = np.linalg.eigh(covariance)
    variances = np.maximum(variances, 0)
    ordinary = _ordinary(variances)
    ridge = max(_RIDGE * np.minimum(variances, ordinary).mean(), 1e-6 * variances[-1])  # The sums were in float32.
    return variances + ridge, directions, ordinary + ridge
