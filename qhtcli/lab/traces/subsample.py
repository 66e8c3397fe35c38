"""A limited number of segments from all over a recording, and their mean and variance at each point."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_QUADRATURE
from qhtcli.lab.traces.modes.moments import SegmentBlock
from qhtcli.lab.traces.segments import TraceSet

_PROFILE_POINTS, _PROFILE_SEGMENTS = 1 << 22, (50, 20_000)
"""The variance against time is taken from this many points, but from a number of segments in this range."""

_RUN_POINTS, _RUN_SEGMENTS = 1 << 19, 500
"""The most that is read in one place. Many short runs meet every file and every part of a scan."""


@dataclass(frozen=True)
class Profile:
    """The mean and the variance of the segments at each point, in volts. NaN where no segment has a value."""

    mean: np.ndarray
    variance: np.ndarray

    def deviation(self, window: slice) -> float:
        return math.sqrt(self.variance[window].mean())


def runs(traces: TraceSet, wanted: int, most_points: int = _RUN_POINTS) -> Iterator[SegmentBlock]:
    """About `wanted` segments in volts, in evenly spaced runs. All of them, if there are no more."""
    size = max(1, min(_RUN_SEGMENTS, most_points // traces.points))
    places = -(-wanted // size)
    for number in range(0, traces.count, max(size, traces.count // places)):
        volts, phases = [], []
        for part in traces.ranges(number, size):
            segments, place = part.segments, (part.first, part.count)
            volts += [segments.channel.volts(values) for values, _ in segments.blocks(*place)]
            phases += (
                [segments.columns(*place)["phi"]] if segments.phase is not None or "phi" in segments.beside else []
            )
        block = np.concatenate(volts)
        yield number + np.arange(len(block), dtype=np.int64), block, np.concatenate(phases) if phases else None


def profile(traces: TraceSet) -> Profile:
    """Powers are taken about the first finite value at each point, against cancellation."""
    sums, centre = np.zeros((3, traces.points)), np.full(traces.points, np.nan)
    with np.errstate(all="ignore"):
        for _, volts, _ in runs(traces, int(np.clip(_PROFILE_POINTS // traces.points, *_PROFILE_SEGMENTS))):
            finite = np.isfinite(volts)
            centre = np.where(np.isfinite(centre), centre, volts[finite.argmax(axis=0), np.arange(traces.points)])
            shifted = np.where(finite, volts - centre, 0)
            sums += finite.sum(axis=0), shifted.sum(axis=0), np.einsum("ij,ij->j", shifted, shifted)
        mean = sums[1] / sums[0]
        variance = np.maximum(sums[2] / sums[0] - mean**2, 0)
    return Profile(centre + mean, np.where(np.isfinite(variance), variance, np.nan))


def require_noise(name: str, vacuum: Profile, window: slice) -> None:
    """Refuse a vacuum that cannot give a scale at these points."""
    if not 1e-100 < vacuum.deviation(window) < 1e30:
        raise QhtError(
            f"{name} cannot give the scale: its segments are all alike, or are missing or absurd at some points. "
            "A vacuum recording needs thousands of segments of the shot noise. Check --channel and --dtype."
        )


def subsample(
    traces: TraceSet, wanted: int, window: slice, vacuum: Profile, advance: Callable[[int, int], None] | None = None
) -> Iterator[SegmentBlock]:
    """The `window` of about `wanted` segments, less the vacuum's mean and in units of its deviation.

    Segments with a value or a phase that is not finite are left out.
    """
    for numbers, volts, phases in runs(traces, wanted):
        with np.errstate(all="ignore"):
            scaled = (volts[:, window] - vacuum.mean[window]) / vacuum.deviation(window)
        kept = np.isfinite(scaled).all(axis=1) & (phases is None or np.isfinite(phases))
        if kept.any():
            if np.abs(scaled[kept]).max() > MAX_QUADRATURE:
                raise out_of_range(traces.name)
            yield numbers[kept], scaled[kept], None if phases is None else phases[kept]
        if advance:
            advance(int(numbers[-1]) + 1, traces.count)


def out_of_range(name: str) -> QhtError:
    return QhtError(
        f"{name} holds a value of over {MAX_QUADRATURE:.0e} times the vacuum's noise. If it marks an overload, "
        "replace it with NaN; else check --channel and --dtype."
    )
