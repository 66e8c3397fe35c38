"""Welch's method: the mean of the periodograms of Hann windows that overlap by half."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


@dataclass(frozen=True)
class Welch:
    """Windows of `points` values, of whose spectrum the bins from `first` (at least 1) to before `stop` are kept."""

    points: int
    first: int
    stop: int

    @property
    def hop(self) -> int:
        return self.points - self.points // 2

    @cached_property
    def window(self) -> np.ndarray:
        return np.sin(np.pi / self.points * np.arange(self.points)) ** 2

    def windows_in(self, points: int) -> int:
        """How many windows a record of so many points holds."""
        return max(0, (points - self.points) // self.hop + 1)

    def power(self, records: np.ndarray) -> tuple[np.ndarray, int]:
        """Σ|X_k|² over the windows in each row, and their number. A window with a value that is not finite is left out.

        Counts of up to 16 bits are exact in single precision, which is twice as fast.
        """
        from scipy.fft import rfft

        kind = np.float32 if records.dtype.itemsize <= 2 else np.float64
        offset = records[0, 0] if records.dtype.kind in "iu" else 0  # A large one would cost digits.
        frames = sliding_window_view(np.subtract(records, offset, dtype=kind), self.points, axis=1)[:, :: self.hop]
        sums = np.einsum("rwn->rw", frames).ravel()
        spectra = rfft((frames * self.window.astype(kind)).reshape(-1, self.points), overwrite_x=True)
        spectra[:, 1] += sums / 4  # This takes off each window's mean, which the Hann window spreads no further.
        if not (finite := np.isfinite(sums)).all():
            spectra = spectra[finite]
        parts = spectra.view(kind)[:, 2 * self.first : 2 * self.stop]
        squares = np.einsum("wk,wk->k", parts, parts).astype(float)
        return squares[::2] + squares[1::2], len(spectra)

    def density(self, interval: float) -> float:
        """The factor from |X_k|² to the one-sided power in one hertz."""
        return 2 * interval / (3 / 8 * self.points)

    def errors(self, windows: int, records: int) -> tuple[float, np.ndarray]:
        """The relative error of a bin, and its correlation with the next two, from so many windows in so many records.

        For Gaussian noise, the powers of two windows w and w', in bins k apart, have the covariance
        |Σ w·w'·exp(2πikn/N)|² / (Σw²)². Only a window itself and its two neighbours count.
        """
        turn = np.arange(256) / 256
        window, waves = np.sin(np.pi * turn) ** 2, np.exp(2j * np.pi * np.outer(range(3), turn))
        following = np.r_[np.zeros(128), window[:128]]
        own, shared = (np.abs(waves @ (window * other)) ** 2 / (window @ window) ** 2 for other in (window, following))
        covariance = (own + 2 * max(0, 1 - records / windows) * shared) / windows
        return float(np.sqrt(covariance[0])), covariance[1:] / covariance[0]
