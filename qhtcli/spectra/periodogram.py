"""Welch's method: the mean of the periodograms of Hann windows that overlap by half."""

from dataclasses import dataclass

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

    def windows_in(self, points: int) -> int:
        """How many windows a record of so many points holds."""
        return max(0, (points - self.points) // self.hop + 1)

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


class PowerSum:
    """`total` is Σ|X_k|² over the `windows` that were added so far. One with a value that is not finite is left out.

    All the work is done in two arrays, with room for `most` windows: taking fresh memory would treble the time.
    Counts of up to 16 bits are exact in single precision, which is twice as fast.
    """

    def __init__(self, welch: Welch, most: int, stored: np.dtype) -> None:
        kind = np.float32 if stored.itemsize <= 2 else np.float64
        self.welch, self.total, self.windows = welch, np.zeros(welch.stop - welch.first), 0
        self._values, self._frames = np.empty((2, most * welch.points), kind)
        self._window = (np.sin(np.pi / welch.points * np.arange(welch.points)) ** 2).astype(kind)

    def add(self, records: np.ndarray) -> None:
        """Add the windows in each row."""
        from scipy.fftpack import rfft  # It works in place, and gives X₀, Re X₁, Im X₁, Re X₂, ….

        welch, values = self.welch, self._values[: records.size].reshape(records.shape)
        values[:] = records
        if records.dtype.kind in "iu":
            values -= values[0, 0]  # A large offset would cost digits.
        views = sliding_window_view(values, welch.points, axis=1)[:, :: welch.hop]
        frames = np.multiply(views, self._window, out=self._frames[: views.size].reshape(views.shape))
        spectra, sums = rfft(frames.reshape(-1, welch.points), overwrite_x=True), np.einsum("rwn->rw", views).ravel()
        spectra[:, 1] += sums / 4  # This takes off each window's mean, which the Hann window spreads no further.
        if not (finite := np.isfinite(sums)).all():
            spectra = spectra[finite]
        parts = spectra[:, 2 * welch.first - 1 : 2 * welch.stop - 1]
        squares = np.einsum("wk,wk->k", parts, parts)
        self.total += squares[::2] + squares[1::2]
        self.windows += len(spectra)
