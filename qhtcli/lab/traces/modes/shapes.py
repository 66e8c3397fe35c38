"""The named shapes of a mode. Times are counted in points of the segment, from 0."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

PARAMETERS = {"exponential": ("centre", "tau"), "gaussian": ("centre", "sigma"), "boxcar": ("start", "stop")}
"""The two numbers of each shape."""

WIDTHS = ("tau", "sigma")
"""The numbers that are durations. The others are instants."""

_ROUNDING = 1e-4
"""Points. A time such as 100 ns that falls on a point but for rounding counts as falling on it."""


@dataclass(frozen=True)
class Shape:
    """A key of PARAMETERS, with those of its numbers that are known."""

    name: str
    numbers: Mapping[str, float]

    @property
    def is_complete(self) -> bool:
        return len(self.numbers) == 2

    def curve(self, times: np.ndarray) -> np.ndarray:
        """exp(−|t − centre|/tau), exp(−(t − centre)²/2 sigma²), or 1 where start ≤ t < stop."""
        first, second = (self.numbers[key] for key in PARAMETERS[self.name])
        if self.name == "boxcar":
            return ((times >= first - _ROUNDING) & (times < second - _ROUNDING)).astype(float)
        with np.errstate(over="ignore"):
            distance = np.abs(times - first) / second
            return np.exp(-distance if self.name == "exponential" else -(distance**2) / 2)

    def placed(self, centre: float, width: float) -> "Shape":
        """The shape about `centre` that falls away over `width`, but for the numbers that it has already."""
        values = (centre - width, centre + width) if self.name == "boxcar" else (centre, width)
        return Shape(self.name, {**dict(zip(PARAMETERS[self.name], values, strict=True)), **self.numbers})


def centre_and_width(weights: np.ndarray) -> tuple[float, float]:
    """The middle of the stretch around the weights' peak that lies above half of it, and that stretch's full width.

    The two crossings are interpolated between points. For exp(−|t|/tau) the width is 2 ln 2 · tau.
    """
    size = np.r_[0.0, np.abs(weights), 0.0]
    peak, half = int(size.argmax()), size.max() / 2
    below = np.flatnonzero(size < half)
    left, right = below[below < peak][-1], below[below > peak][0]
    start = left + (half - size[left]) / (size[left + 1] - size[left])
    stop = right - (half - size[right]) / (size[right - 1] - size[right])
    return float(start + stop) / 2 - 1, float(stop - start)


def first_point_from(time: float) -> int:
    """The first point at or after a time that is counted in points."""
    return math.ceil(time - _ROUNDING)
