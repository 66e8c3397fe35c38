"""Finding the mode in which the signal differs most from the vacuum.

Let z = W·y be a segment with the vacuum's noise made white, and x = u·z its quadrature in the mode u. Light shows in
three ways: a variance above or below the vacuum's, a variance that follows cos 2φ and sin 2φ, and a mean that follows
cos φ and sin φ. One number counts them all, the χ² of a segment against the vacuum:

    χ²(u) = ½ Σ_j (uᵀ M_j u)² + Σ_l (u·m_l)²,    M_j = ⟨h_j(φ)·(z zᵀ − vacuum's)⟩,    m_l = ⟨g_l(φ)·z⟩,

where h and g are those harmonics, made orthonormal over the phases that were measured. The mode is the unit vector u of
the greatest χ², and its weights are w = Wᵀu.

A mode that is found on the segments it is applied to fits their noise, and makes photons out of vacuum. So each fold,
of the signal and of the vacuum alike, gets the weights that were found on the other four.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from qhtcli.lab.traces.modes.moments import FOLDS, MEAN_HARMONICS, VARIANCE_HARMONICS, Bins, SegmentMoments
from qhtcli.lab.traces.modes.noise import NoiseModel, noise_model
from qhtcli.lab.traces.modes.shapes import Shape

_LEAST_SPREAD = 0.02
"""The mean square over the phases below which a combination of harmonics counts as not measured."""

_LEAST_AGREEMENT = 0.5
"""Below this overlap of the two halves' modes, the mode of all the data loses more than a sixth of the light."""

_LEAST_EVIDENCE = 30.0
"""Vacuum reaches this χ² in under 1 run in 1,000. Where a segment holds few modes, its halves may agree by chance."""

_STEPS = 15
"""Steps of the power iteration. It starts from an eigenvector, and changes by under 10⁻³ after ten."""

_NOISE_MARGIN = 2.0
"""A time or a frequency is dropped from the mode unless its power is this many times what noise would give."""

_LEAST_GAIN = 0.01
"""What is kept of a dropped time or frequency, so that pure noise still gives some mode."""


@dataclass(frozen=True)
class FoundMode:
    """Weights of the bins. Each set gives the vacuum a variance of 1."""

    weights: np.ndarray
    """Found on all the segments, of shape (d,)."""
    fold_weights: np.ndarray
    """For each fold, found on the other four, of shape (FOLDS, d)."""
    agreement: float
    """The squared overlap of the modes from two disjoint parts of the data: near 1 for a clear mode, 0 for none."""
    evidence: float
    """The χ² against the vacuum of each part in the other's mode, added. It has 10 degrees of freedom at most."""
    shape: Shape | None
    """The shape with its fitted numbers, if one was asked for."""
    noise: NoiseModel

    @property
    def is_clear(self) -> bool:
        return self.agreement >= _LEAST_AGREEMENT and self.evidence >= _LEAST_EVIDENCE


def find_mode(
    signal: Sequence[SegmentMoments], vacuum: Sequence[SegmentMoments], bins: Bins, shape: Shape | None = None
) -> FoundMode:
    """The cross-fitted weights, from the moments of each fold. With a `shape`, only its missing numbers are free."""
    all_vacuum = reduce(add, vacuum)
    noise, covariance = noise_model(reduce(add, signal), all_vacuum), all_vacuum.covariance

    def contrast_of(folds: Sequence[int]) -> _Contrast:
        return _Contrast(reduce(add, (signal[k] for k in folds)), reduce(add, (vacuum[k] for k in folds)), noise)

    def fit(contrast: _Contrast) -> tuple[np.ndarray, Shape | None]:
        mode, fitted = (contrast.best_mode(), None) if shape is None else contrast.best_shape(shape, bins)
        weights = contrast.whitener.T @ mode
        return weights / math.sqrt(max(weights @ covariance @ weights, 1e-300)), fitted

    weights, fitted = fit(contrast_of(range(FOLDS)))
    # The sign of a mode is arbitrary, and folds of opposite signs would cancel a displacement.
    weights = weights * np.sign(weights[np.abs(weights).argmax()])
    folds = np.array([fit(contrast_of([k for k in range(FOLDS) if k != fold]))[0] for fold in range(FOLDS)])
    folds[folds @ covariance @ weights < 0] *= -1
    one, other = contrast_of(range(FOLDS // 2)), contrast_of(range(FOLDS // 2, FOLDS))
    first, second = fit(one)[0], fit(other)[0]
    agreement, evidence = (first @ covariance @ second) ** 2, one.evidence(second) + other.evidence(first)
    return FoundMode(weights, folds, float(agreement), evidence, fitted, noise)


class _Contrast:
    """The matrices M_j and the vectors m_l of some folds, of shapes (J, d, d) and (L, d)."""

    def __init__(self, signal: SegmentMoments, vacuum: SegmentMoments, noise: NoiseModel) -> None:
        covariance = noise.covariance(vacuum)
        whitener, self.notch = noise.whitening(covariance)
        self.whitener = whitener
        gram = signal.gram / signal.count
        excess = signal.excess(covariance) - noise.background
        mixing = _orthonormal(gram[np.ix_(VARIANCE_HARMONICS, VARIANCE_HARMONICS)])
        self.unwhitened = np.tensordot(mixing, excess, 1), _displacements(signal, vacuum.mean)
        self.matrices, self.vectors = whitener @ self.unwhitened[0] @ whitener.T, self.unwhitened[1] @ whitener.T
        # How the scatter of M·u and m is spread over times and over frequencies.
        white = whitener @ covariance @ whitener.T
        self.joint_count = 1 / (1 / signal.count + 1 / vacuum.count)
        self.count = signal.count if noise.is_steady else self.joint_count
        self.noise_by_time = np.abs(white.diagonal())
        self.noise_by_frequency = np.abs(np.fft.ifft(np.fft.fft(white, axis=0), axis=1).diagonal())

    def chi_squared(self, modes: np.ndarray) -> np.ndarray:
        """χ² of each unit vector in `modes`, of shape (modes, d)."""
        variances = np.einsum("jnd,nd->jn", modes @ self.matrices, modes)
        return (variances**2).sum(axis=0) / 2 + ((modes @ self.vectors.T) ** 2).sum(axis=1)

    def evidence(self, weights: np.ndarray) -> float:
        """N·χ² for weights that give the vacuum a variance of 1, and that were found on other segments."""
        variances, means = self.unwhitened[0] @ weights @ weights, self.unwhitened[1] @ weights
        return float(self.joint_count * (variances @ variances / 2 + means @ means))

    def best_mode(self) -> np.ndarray:
        """Climb χ² from each direction that one of the signs of light points to, and keep the highest end."""
        starts = list(np.linalg.eigh((self.matrices @ self.matrices).sum(axis=0))[1].T[-2:])
        if len(self.vectors):
            starts.append(np.linalg.svd(self.vectors, full_matrices=False)[2][0])
        ends = np.array([self._climb(start) for start in starts])
        return ends[self.chi_squared(ends).argmax()]

    def _climb(self, mode: np.ndarray) -> np.ndarray:
        """Repeat u ← Σ a_j M_j u + Σ b_l m_l, with a_j = uᵀM_j u and b_l = u·m_l: the gradient of χ², denoised."""
        pulse = mode
        for _ in range(_STEPS):
            images = self.matrices @ mode
            a, b = images @ mode, self.vectors @ mode
            gradient = a @ images + b @ self.vectors
            if not gradient.any():
                break
            # The squared noise of the unit gradient. Each M_j·u scatters by about √((1 + |a|)/N) in every direction,
            # since light with the excess variance a is that much noisier than the vacuum, and each m_l by 1/√N.
            scatter = (a @ a * (1 + math.sqrt(a @ a)) + b @ b) / self.count / (gradient @ gradient)
            # Only the pulse f behind u = D·f is short. What the notch hides of it is kept from the last step.
            pulse = self._denoised(pulse + self.notch.T @ (_unit(gradient) - mode), scatter)
            pulse /= max(np.linalg.norm(self.notch @ pulse), 1e-300)
            mode = self.notch @ pulse
        return mode

    def _denoised(self, gradient: np.ndarray, scatter: float) -> np.ndarray:
        """A Wiener filter, first over frequency and then over time.

        A mode fills a small part of the segment and of the band, while its scatter fills all of both. Each frequency
        and each time is scaled by 1 − margin·noise/power, with the power averaged over its neighbours.
        """
        size, spectrum = len(gradient), np.fft.fft(gradient, norm="ortho")
        gain = _wiener_gain(np.abs(spectrum) ** 2, scatter * self.noise_by_frequency, 1.5)
        filtered = np.fft.ifft(gain * spectrum, norm="ortho").real
        passed = gain**2 * self.noise_by_frequency
        # The noise that is left has about Σ passed / max passed independent values along the segment.
        neighbours = min(size / 16, size * passed.max() / passed.sum())
        left = scatter * self.noise_by_time * passed.sum() / self.noise_by_frequency.sum()
        return filtered * _wiener_gain(filtered**2, left, neighbours)

    def best_shape(self, shape: Shape, bins: Bins) -> tuple[np.ndarray, Shape]:
        """The shape f of the greatest χ², as that of the light (u ∝ D·f) or of the detector's answer to it (u ∝ W·f).

        The first suits a fast detector. A slow one distorts the pulse so much that the second may come nearer.
        """
        fits = [self._fit_shape(shape, bins, matrix) for matrix in (self.notch, self.whitener)]
        return fits[self.chi_squared(np.array([mode for mode, _ in fits])).argmax()]

    def _fit_shape(self, shape: Shape, bins: Bins, matrix: np.ndarray) -> tuple[np.ndarray, Shape]:
        """Search a grid of centres and widths, and then ever finer grids around the best."""
        times = np.arange(bins.points.start, bins.points.stop, dtype=float)

        def best(trials: list[tuple[float, float]]) -> tuple[np.ndarray, float, float]:
            curves = np.array([shape.placed(*trial).curve(times).reshape(-1, bins.width).sum(1) for trial in trials])
            modes = _unit(curves @ matrix.T)
            index = int(self.chi_squared(modes).argmax())
            return modes[index], *trials[index]

        widths = bins.width * np.geomspace(0.7, max(bins.count / 2, 1), 2 + int(math.log2(bins.count)))
        mode, centre, width = best([(c, w) for w in widths for c in np.arange(times[0], times[-1] + 1, w)])
        for step in 0.5 ** np.arange(1, 8):
            moves = step * np.arange(-2, 3)
            trials = [(centre + i * width, min(max(width * 2**j, 0.3), len(times))) for i in moves for j in moves]
            mode, centre, width = best(trials)
        return mode, shape.placed(float(centre), float(width))


def _displacements(signal: SegmentMoments, vacuum_mean: np.ndarray) -> np.ndarray:
    """⟨g_l·y⟩, of shape (L, d). The harmonics g are cos φ and sin φ, less their means.

    What does not follow the phase is an offset or the trigger's pickup, and is left out. Only where the phases are too
    few to tell it from a displacement is the difference from the vacuum's mean counted too.
    """
    gram = signal.gram / signal.count
    means, products = gram[0, MEAN_HARMONICS], gram[np.ix_(MEAN_HARMONICS, MEAN_HARMONICS)]
    mixing = _orthonormal(products - np.outer(means, means))
    following = mixing @ (signal.first[MEAN_HARMONICS] / signal.count - np.outer(means, signal.mean))
    return np.vstack([following, signal.mean - vacuum_mean]) if len(mixing) < 2 and products.any() else following


def _orthonormal(gram: np.ndarray) -> np.ndarray:
    """The rows that mix functions with this Gram matrix into orthonormal ones, without those that were not measured."""
    sizes, vectors = np.linalg.eigh(gram)
    measured = sizes > _LEAST_SPREAD
    return (vectors[:, measured] / np.sqrt(sizes[measured])).T


def _wiener_gain(power: np.ndarray, noise: np.ndarray, neighbours: float) -> np.ndarray:
    """1 − margin·noise/power, both averaged with a Gaussian of the deviation `neighbours`, round the circle."""
    steps = np.arange(len(power))
    kernel = np.fft.rfft(np.exp(-((np.minimum(steps, len(power) - steps) / neighbours) ** 2) / 2))
    power, noise = np.fft.irfft(np.fft.rfft([power, noise]) * kernel, len(power))
    return np.clip(1 - _NOISE_MARGIN * noise / np.maximum(power, 1e-12 * power.max()), _LEAST_GAIN, 1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
