"""The modes of one sideband of steady light. Frequencies are in cycles per point, and times in points.

The record is demodulated at f, filtered with a root-raised cosine of symbol rate B, and sampled at the rate B. The real
and the imaginary part of each value, or symbol, are two orthonormal modes, so a record of length T gives 2BT samples.

That is done on the Fourier transforms of overlapping blocks. Each block is tapered at its ends, which keeps out strong
tones at other frequencies. The taper bends the outermost modes of a short record, so all are made orthonormal again.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

ANY_SIDEBAND = "--mode sideband:frequency=F,bandwidth=B"
FOR_STEADY_LIGHT = f"For steady light without a displacement, give {ANY_SIDEBAND}."

REACH = 0.625
"""Bandwidths from the centre at which the filter ends: (1 + roll-off)/2, for a roll-off of 0.25."""

LEAST_SYMBOLS = 4
"""BT of the shortest record. In a shorter one the modes would be far wider than the band."""

_GUARD = 8.0
"""Symbols that a block of a long record has to spare at each end. The filter has 10⁻⁵ of its energy beyond them."""

_KEPT = 0.9
"""The share of its 2BT samples that a short record gives at least. The rest make room for the taper."""

_BLOCK_SYMBOLS, _BLOCK_POINTS = 192, 1 << 21
"""The most symbols and points in a block."""

NARROWEST = 4 * _GUARD / _BLOCK_POINTS
"""The least bandwidth. Half of each block is then guard."""

_KAISER = 9.0
"""The taper rises as the integral of a Kaiser window with this β."""


@dataclass(frozen=True)
class Sideband:
    """As the user gives it, in hertz."""

    frequency: float
    bandwidth: float


@dataclass(frozen=True, eq=False)
class SidebandBlocks:
    """A record is read as `count` blocks that start `hop` points apart."""

    count: int
    hop: int
    taper: np.ndarray
    """One factor for each point of a block."""
    length: int
    """That of the Fourier transform, for which a block is padded with zeros."""
    bins: slice
    """The frequencies of the transform that the filter passes."""
    matrix: np.ndarray
    """Complex, of shape (bins, samples). The samples of a block are Re(transform[bins] @ matrix)."""
    edges: np.ndarray
    """Sample i of a block belongs to its points from edges[i] to edges[i + 1]."""

    def samples(self, blocks: np.ndarray) -> np.ndarray:
        """From (blocks, points) to (blocks, samples). White noise keeps its variance.

        Counts of up to 16 bits are exact in float32, which is twice as fast.
        """
        values = blocks.astype(np.float32 if blocks.dtype.itemsize <= 2 else float)
        values -= (values @ self.taper / self.taper.sum())[:, None]
        values *= self.taper
        return (rfft(values, self.length)[:, self.bins] @ self.matrix).real

    def means(self, blocks: np.ndarray) -> np.ndarray:
        """The mean over the points of each sample, of shape (blocks, samples)."""
        kind = np.float32 if blocks.dtype.itemsize <= 2 else float
        sums = np.add.reduceat(blocks[:, : self.edges[-1] + 1].astype(kind), self.edges[:-1], axis=1)
        return sums / np.maximum(np.diff(self.edges[:-1], append=min(self.edges[-1] + 1, blocks.shape[1])), 1)

    def weights(self) -> np.ndarray:
        """The mode of the sample in the middle of a block, over 4 symbols to each side."""
        spectrum, middle = np.zeros(self.length // 2 + 1, complex), self.matrix.shape[1] // 4 * 2
        spectrum[self.bins] = self.matrix[:, middle].conj()
        weights = irfft(spectrum, self.length)[: len(self.taper)] * self.taper * self.length / 2
        centre, reach = self.edges[middle + 1], 8 * self.hop // self.matrix.shape[1]
        return weights[max(0, centre - reach) : centre + reach]

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Σ|W(f)|² over the modes: what they take in at each frequency. It counts as 0 past 5 widths of the filter."""
        band = np.arange(self.bins.start, self.bins.stop)
        near = np.arange(max(0, band[0] - 5 * len(band)), min(self.length // 2 + 1, band[-1] + 5 * len(band)))
        leakage = _transform(self.taper, self.length, band - near[:, None])
        return np.interp(frequencies, near / self.length, (np.abs(leakage @ self.matrix) ** 2).sum(axis=1), 0, 0)


def _transform(values: np.ndarray, length: int, bins: np.ndarray) -> np.ndarray:
    """The Fourier transform of real values at any bins, negative ones too."""
    bins = (bins + length // 2) % length - length // 2
    found = rfft(values.astype(float), length)[np.abs(bins)]
    return np.where(bins < 0, found.conj(), found)


@lru_cache(maxsize=4)
def sideband_blocks(frequency: float, bandwidth: float, points: int) -> SidebandBlocks:
    """How a record of so many points is read. The symbols of a long one are evenly spaced across the blocks' joints."""
    total, most = points * bandwidth, int(min(_BLOCK_SYMBOLS, _BLOCK_POINTS * bandwidth - 2 * _GUARD))
    count = 1 if total <= most + 2 * _GUARD else math.ceil((total - 2 * _GUARD) / most)
    symbols = max(math.floor((total - 2 * _GUARD) / count), math.ceil(_KEPT * total) if count == 1 else 0)
    hop = round(min(symbols, (total - 0.5) / count) / bandwidth)
    size = min(points - (count - 1) * hop, hop + math.ceil(4 * _GUARD / bandwidth), _BLOCK_POINTS)
    edges = (size - hop) / 2 + np.linspace(0, hop, 2 * symbols + 1)

    rise = np.cumsum(np.kaiser(round(max(1 / bandwidth, 0.6 * edges[0])), _KAISER))
    taper = np.ones(size, np.float32)
    taper[: len(rise)], taper[-len(rise) :] = rise / rise[-1], rise[::-1] / rise[-1]

    length = next_fast_len(size + math.ceil(_GUARD / bandwidth) * (count == 1), real=True)
    band = np.arange(*(math.ceil((frequency + side * REACH * bandwidth) * length) for side in (-1, 1)))
    offsets = band / length - frequency
    roll_off = np.clip((np.abs(offsets) / bandwidth - 1 + REACH) / (2 * REACH - 1), 0, 1)
    matrix = np.cos(math.pi / 2 * roll_off)[:, None] * np.exp(2j * math.pi * np.outer(offsets, edges[1::2] - 0.5))
    matrix = np.kron(matrix, [1, -1j])  # The real and the imaginary part of each symbol in turn.

    # White noise, less its tapered mean, gives the samples the covariance G. G^(−1/2) changes the modes the least.
    same, mirrored = (_transform(taper**2, length, band[:, None] + sign * band) for sign in (-1, 1))
    gram = (matrix.T @ (same @ matrix.conj() + mirrored @ matrix)).real / 2
    of_mean, with_mean = ((_transform(taper**power, length, band) @ matrix).real / taper.sum() for power in (1, 2))
    removed = np.outer(of_mean, taper.sum() * with_mean - of_mean * (taper @ taper) / 2)
    gram -= removed + removed.T
    sizes, vectors = np.linalg.eigh(gram)
    matrix = (matrix @ (vectors / np.sqrt(sizes) @ vectors.T)).astype(np.complex64)
    bins = slice(int(band[0]), int(band[-1]) + 1)
    return SidebandBlocks(count, hop, taper, length, bins, matrix, np.rint(edges).astype(np.int64))
