"""A simulated homodyne detector and oscilloscope, for the benchmarks, the tests and the sample traces.

The light is white noise, in which one temporal mode f carries the given quadratures. It passes a two-pole detector
and meets electronic noise. Everything is linear, so the efficiency of any weights is known exactly.
"""

import math
import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

LEAD = 200
"""Points that are simulated before each segment, for the detector to settle."""


def two_poles(current: np.ndarray, corner: float) -> np.ndarray:
    """Two low-pass filters in turn along the last axis, with the corner frequency in cycles per point."""
    pole = math.exp(-2 * math.pi * corner)
    return lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], current)


@dataclass(frozen=True)
class Apparatus:
    """Triggered segments, in units of the shot noise's deviation at one point."""

    points: int = 250
    rate: float = 500e6
    centre: float = 225e-9
    tau: float = 1 / (2 * math.pi * 9e6)
    bandwidth: float = 50e6
    clearance_db: float = 15.0
    wander: float = 0.0
    """The deviation of a baseline that differs from segment to segment. Its slope across a segment is as large."""
    pickup: float = 0.0
    """The amplitude of a radio line at 11.3 MHz, whose phase is random."""
    jitter: float = 0.0
    """The deviation of the trigger's time, in seconds."""
    pulsed: bool = False
    """Whether the local oscillator is a pulse of the mode's own shape."""

    def mode(self, delay: np.ndarray | float = 0.0) -> np.ndarray:
        shape = np.exp(-np.abs(np.arange(-LEAD, self.points) / self.rate - self.centre - delay) / self.tau)
        return shape / np.linalg.norm(shape, axis=-1, keepdims=True)

    def detect(self, light: np.ndarray) -> np.ndarray:
        """The detector's answer to light of shape (..., LEAD + points)."""
        corner = self.bandwidth / self.rate
        size = np.linalg.norm(two_poles(np.eye(1, 10 * LEAD)[0], corner))
        if self.pulsed:  # The oscillator's pulse selects its own mode from the light.
            light = (light @ self.mode())[..., None] * self.mode() / self.mode().max()
        return two_poles(light, corner)[..., LEAD:] / size

    def segments(
        self, rng: np.random.Generator, count: int, x: np.ndarray | None = None, background: np.ndarray | None = None
    ) -> np.ndarray:
        """Segments whose mode holds the quadratures x (vacuum variance 1/4), or vacuum.

        background: for each segment, the variance of steady light at low frequencies, in units of the vacuum's. It
        returns to the vacuum's as a Lorentzian with the mode's own width.
        """
        light = rng.standard_normal((count, LEAD + self.points))
        if background is not None:
            pole = math.exp(-1 / (self.tau * self.rate))
            light += (np.sqrt(background)[:, None] - 1) * lfilter([1 - pole], [1, -pole], light)
        if x is not None:
            mode = self.mode(self.jitter * rng.standard_normal((count, 1)) if self.jitter else 0.0)
            light += (2 * x - (light * mode).sum(axis=-1))[:, None] * mode
        return self.detect(light) + self.dark(rng, count)

    def dark(self, rng: np.random.Generator, count: int) -> np.ndarray:
        noise = 10 ** (-self.clearance_db / 20) * rng.standard_normal((count, self.points))
        if self.wander or self.pickup:
            noise += rng.standard_normal((count, 2)) @ self._disturbances[:2]
            phase = rng.uniform(0, 2 * math.pi, count)
            noise += math.sqrt(2) * np.c_[np.cos(phase), np.sin(phase)] @ self._disturbances[2:]
        return noise

    @cached_property
    def _disturbances(self) -> np.ndarray:
        angle, line = 2 * math.pi * 11.3e6 / self.rate * np.arange(self.points), self.pickup / math.sqrt(2)
        slope = np.linspace(-0.5, 0.5, self.points)
        return np.array([self.wander + 0 * slope, self.wander * slope, line * np.cos(angle), line * np.sin(angle)])

    @cached_property
    def covariance(self) -> np.ndarray:
        """That of the vacuum's segments."""
        response, electronic = self.detect(np.eye(LEAD + self.points)), 10 ** (-self.clearance_db / 10)
        return response.T @ response + electronic * np.eye(self.points) + self._disturbances.T @ self._disturbances

    def efficiency(self, weights: np.ndarray) -> float:
        """The share of the vacuum's variance, seen through these weights, that comes from the mode."""
        return float((weights @ self.detect(self.mode())) ** 2 / (weights @ self.covariance @ weights))

    def overlap(self, weights: np.ndarray) -> float:
        """The weights' efficiency over that of the best ones, C⁻¹·(the detector's image of the mode)."""
        return self.efficiency(weights) / self.efficiency(np.linalg.solve(self.covariance, self.detect(self.mode())))


def pulse_train(
    rng: np.random.Generator,
    x: np.ndarray,
    period: float = 16.578,
    drift: float = 5e-6,
    bandwidth: float = 0.08,
    coupling: float = 0.0,
    leakage: float = 0.0,
    clearance_db: float = 15.0,
) -> np.ndarray:
    """One record with a pulse for each of the quadratures x, in units of the shot noise's deviation.

    The period, in points, grows by the share `drift` from the first pulse to the last. `bandwidth` and `coupling` are
    the corners of the two-pole detector and of its AC coupling, in cycles per point. `leakage` adds to every pulse
    the same waveform of another shape, as a detector out of balance does.
    """
    number = np.arange(len(x))
    arrivals = period * (number + drift * number**2 / (2 * len(x)) + rng.uniform(0.3, 0.5))
    whole, decay = np.ceil(arrivals).astype(np.int64), 2 * math.pi * bandwidth
    late, pole = whole - arrivals, math.exp(-decay)

    def response(heights: np.ndarray) -> np.ndarray:
        """Σ height·(t − arrival)·exp(−decay·(t − arrival)), exact for arrivals between the points."""
        kicks = np.zeros((2, whole[-1] + int(period)))
        kicks[:, whole] = heights * np.exp(-decay * late) * np.array([late, late**0])
        return lfilter([1], [1, -pole], kicks[0]) + lfilter([0, pole], [1, -2 * pole, pole**2], kicks[1])

    size = math.sqrt(1 / (4 * decay**3 * period))
    record = (response(2 * x) + leakage * np.gradient(response(np.ones(len(x)))) / decay) / size
    if coupling:
        pole = math.exp(-2 * math.pi * coupling)
        record = lfilter([pole, -pole], [1, -pole], record)
    return record + 10 ** (-clearance_db / 20) * rng.standard_normal(len(record))


def digitise(volts: np.ndarray, step: float, dtype: str = "i1") -> np.ndarray:
    """The converter's counts, clipped at its rails."""
    limits = np.iinfo(dtype)
    return np.clip(np.rint(volts / step), limits.min, limits.max).astype(dtype)


def lecroy_header(
    shape: tuple[int, int], dtype: np.dtype, gain: float, interval: float, offset: float = 0, start: float = 0,
    channel: int = 1,
) -> bytes:  # fmt: skip
    """All that comes before the counts in a .trc file with a sequence of `shape` = (segments, points)."""
    segments, total, order = shape[0], shape[0] * shape[1], ">" if dtype.byteorder == ">" else "<"
    times = np.c_[1e-5 * np.arange(segments), np.full(segments, start)].astype(order + "f8").tobytes() * (segments > 1)
    descriptor = bytearray(346)
    descriptor[:8], descriptor[16:26] = b"WAVEDESC", b"LECROY_2_3"
    struct.pack_into(order + "hh6i", descriptor, 32, dtype.itemsize - 1, order == "<", 346, 0, 0, len(times), 0, 0)
    fields = [("I", 60, total * dtype.itemsize), ("I", 116, total), ("I", 144, segments), ("f", 156, gain)]
    fields += [("f", 160, offset), ("f", 176, interval), ("d", 180, start), ("h", 344, channel - 1)]
    for code, position, value in [*fields, ("b", 306, 1), ("b", 307, 1), ("h", 308, 2024)]:  # The last are the date.
        struct.pack_into(order + code, descriptor, position, value)
    return b"#9%09d" % min(346 + len(times) + total * dtype.itemsize, 10**9 - 1) + descriptor + times


def write_lecroy(path: str | Path, counts: np.ndarray, gain: float, interval: float, **header: float) -> None:
    """A .trc file of counts of shape (segments, points), in their word size and byte order."""
    Path(path).write_bytes(lecroy_header(counts.shape, counts.dtype, gain, interval, **header) + counts.tobytes())
