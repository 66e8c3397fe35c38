"""The sums over segments from which a mode is found, and the bins that keep them small for long segments."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

FOLDS = 5
"""Segment i belongs to fold i mod 5. With more folds, the folds' results are more correlated and gain little."""

MOST_BINS = 400
"""The size of the covariance matrices. Their cost grows as its square for each segment, and its cube for each fit."""

_LOCATED = 70
"""The χ² at which a stretch of a long segment stands out. Of a million stretches of noise, none reaches 50."""

_BINS_PER_SCALE = 16
"""Bins across a mode's width. Steps of that size cost an exponential mode 0.2% of its efficiency."""

SegmentBlock = tuple[np.ndarray, np.ndarray, np.ndarray | None]
"""The segments' numbers in their recording, the segments as (segments, points), and their phases or None."""

MEAN_HARMONICS, VARIANCE_HARMONICS = [1, 2], [0, 3, 4]
"""In every state the mean of x varies as cos φ and sin φ, and the mean of x² as 1, cos 2φ and sin 2φ."""


def harmonics(count: int, phases: np.ndarray | None) -> np.ndarray:
    """h = (1, cos φ, sin φ, cos 2φ, sin 2φ), of shape (5, segments). Without phases all but the first are 0."""
    if phases is None:
        return np.vstack([np.ones(count), np.zeros((4, count))])
    return np.array([np.ones(count), np.cos(phases), np.sin(phases), np.cos(2 * phases), np.sin(2 * phases)])


@dataclass(frozen=True)
class SegmentMoments:
    """Sums over a set of segments y of d bins, with the harmonics h of their phases."""

    gram: np.ndarray
    """Σ h hᵀ, of shape (5, 5)."""
    first: np.ndarray
    """Σ h yᵀ, of shape (5, d)."""
    second: np.ndarray
    """Σ h_j y yᵀ for the three VARIANCE_HARMONICS, of shape (3, d, d)."""

    def __add__(self, other: "SegmentMoments") -> "SegmentMoments":
        return SegmentMoments(self.gram + other.gram, self.first + other.first, self.second + other.second)

    @property
    def count(self) -> int:
        return round(self.gram[0, 0])

    @property
    def mean(self) -> np.ndarray:
        return self.first[0] / self.count

    @property
    def covariance(self) -> np.ndarray:
        return self.second[0] / self.count - np.outer(self.mean, self.mean)

    def excess(self, vacuum: np.ndarray) -> np.ndarray:
        """⟨h_j·((y − ȳ)(y − ȳ)ᵀ − C)⟩ for the three VARIANCE_HARMONICS, of shape (3, d, d). `vacuum` is C."""
        mixed = self.first[VARIANCE_HARMONICS, :, None] * self.mean
        constant = self.gram[0, VARIANCE_HARMONICS, None, None] * (np.outer(self.mean, self.mean) - vacuum)
        return (self.second - mixed - mixed.transpose(0, 2, 1) + constant) / self.count


@dataclass(frozen=True)
class Bins:
    """`count` bins of `width` points each, from the point `first` of a segment."""

    first: int
    width: int
    count: int

    @property
    def points(self) -> slice:
        return slice(self.first, self.first + self.width * self.count)

    def sums(self, segments: np.ndarray) -> np.ndarray:
        """From (segments, points) to (segments, bins)."""
        inside = segments[:, self.points]
        return (
            inside if self.width == 1 else inside.reshape(len(segments), self.count, self.width) @ np.ones(self.width)
        )

    def spread(self, weights: np.ndarray, points: int) -> np.ndarray:
        """Weights of the bins as weights of all the points, along the last axis."""
        spread = np.zeros((*weights.shape[:-1], points))
        spread[..., self.points] = np.repeat(weights, self.width, axis=-1)
        return spread


def fold_moments(blocks: Iterable[SegmentBlock], bins: Bins) -> list[SegmentMoments]:
    """The moments of each fold. The segments should be near a mean of 0 and a variance of 1, for float32's sake."""
    size = bins.count
    folds = [SegmentMoments(np.zeros((5, 5)), np.zeros((5, size)), np.zeros((3, size, size))) for _ in range(FOLDS)]
    for numbers, segments, phases in blocks:
        binned, all_harmonics = bins.sums(segments), harmonics(len(segments), phases)
        for index, fold in enumerate(folds):
            h, y = all_harmonics[:, numbers % FOLDS == index], binned[numbers % FOLDS == index]
            fold.gram[...] += h @ h.T
            fold.first[...] += h @ y
            y = y.astype(np.float32)
            for row, harmonic in enumerate(VARIANCE_HARMONICS[: 1 if phases is None else 3]):
                fold.second[row] += (y.T * h[harmonic].astype(np.float32)) @ y
    return folds


def choose_bins(points: int, signal: Iterable[SegmentBlock], vacuum: Iterable[SegmentBlock]) -> Bins:
    """At most MOST_BINS bins for a long segment: fine ones around the mode if it stands out, else all over the segment.

    Stretches of 2, 4, 8, … points are each given a χ² for how far the signal there differs from the vacuum. The choice
    depends on the data only where that is beyond chance, so that it cannot pick out noise for the mode to fit.
    """
    coarsest = math.ceil(points / MOST_BINS)
    if coarsest == 1:
        return Bins(0, 1, points)
    levels = int(math.log2(points / 8))
    (count, gram, signal_sums), (vacuum_count, _, vacuum_sums) = (_stretch_sums(b, levels) for b in (signal, vacuum))
    best, bins = float(_LOCATED), Bins(0, coarsest, points // coarsest)
    for index, (sums, noise) in enumerate(zip(signal_sums, vacuum_sums, strict=True)):
        chi2, scale = _chi_squared(count, gram, sums, vacuum_count, noise), 2 ** (index // 2 + 1)
        if chi2.max() > best:
            best, strong = chi2.max(), np.flatnonzero(chi2 > max(chi2.max() / 4, _LOCATED / 2))
            extent = (np.ptp(strong) / 2 + 1) * scale
            width = min(coarsest, max(1, scale // _BINS_PER_SCALE, math.ceil(4 * extent / MOST_BINS)))
            size, middle = min(MOST_BINS, points // width), ((strong[0] + strong[-1]) / 4 + 0.5) * scale
            bins = Bins(int(np.clip(middle - size * width / 2, 0, points - size * width)), width, size)
    return bins


def _stretch_sums(blocks: Iterable[SegmentBlock], levels: int) -> tuple[int, np.ndarray, list[np.ndarray]]:
    """The count, ⟨h hᵀ⟩, and for each length of stretch ⟨h s⟩ above ⟨h s²⟩, of shape (10, stretches).

    s is the sum over a stretch, and stretches overlap by half. Each length comes twice: plain, and less the mean of its
    two neighbours, which a wandering baseline does not reach.
    """
    gram = np.zeros((5, 5))
    totals: list = [0.0] * (2 * levels)
    for _, segments, phases in blocks:
        h, halves = harmonics(len(segments), phases), segments.astype(np.float32)
        gram += h @ h.T
        h = h.astype(np.float32)
        for level in range(levels):
            plain = halves[:, 1:] + halves[:, :-1]
            padded = np.pad(plain, ((0, 0), (2, 2)), mode="reflect")
            for index, s in enumerate((plain, plain - (padded[:, 4:] + padded[:, :-4]) / 2), 2 * level):
                totals[index] = totals[index] + np.vstack([h @ s, h @ (s * s)]).astype(float)
            halves = plain[:, ::2]
    return round(gram[0, 0]), gram / gram[0, 0], [total / gram[0, 0] for total in totals]


def _chi_squared(count: int, gram: np.ndarray, signal: np.ndarray, vacuum_count: int, vacuum: np.ndarray) -> np.ndarray:
    """Σ z² for each stretch, over the excess of its variance and the parts of s and s² that follow the phase.

    Each is measured from its median along the segment, since what is there at all times marks no place.

    gram: ⟨h hᵀ⟩, (5, 5). signal, vacuum: (10, stretches), with ⟨h s⟩ in rows 0 to 4 and ⟨h s²⟩ in rows 5 to 9. So row 0
    is the mean, rows 1 and 2 its parts in cos φ and sin φ, row 5 the mean square, and rows 8 and 9 its parts in 2φ.
    """
    noise = vacuum[5] - vacuum[0] ** 2
    noise = np.maximum(noise, 1e-9 * noise.max() + 1e-300)
    both = 1 / count + 1 / vacuum_count
    following = signal - np.tile(gram[0], 2)[:, None] * signal[[0] * 5 + [5] * 5]
    scores = [((signal[5] - signal[0] ** 2) / noise - 1) / math.sqrt(2 * both)]
    scores += [*following[1:3] / np.sqrt(noise / (2 * count)), *following[8:] / noise * math.sqrt(count)]
    if gram[1:3, 1:3].trace() - gram[0, 1:3] @ gram[0, 1:3] < 0.01 < gram[1:3, 1:3].trace():  # a single phase
        scores.append((signal[0] - vacuum[0]) / np.sqrt(noise * both))
    deviations = np.array(scores) - np.median(scores, axis=1, keepdims=True)
    spread = np.maximum(1, 1.48 * np.median(np.abs(deviations), axis=1, keepdims=True))  # 1.48 MAD is σ
    return ((deviations / spread) ** 2).sum(axis=0)
