"""The time axis of a trace, and how times and rates are written."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.lab.scopes.timing import SECONDS_PER
from qhtcli.lab.traces.modes.shapes import first_point_from

_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)\s*"
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Time:
    """An instant or a duration as the user wrote it: in seconds, or else in points."""

    text: str
    value: float
    in_seconds: bool


@dataclass(frozen=True)
class TimeAxis:
    """Point n of a segment lies at the time start + n·interval. Without a sample rate, `interval` is None."""

    interval: float | None
    start: float = 0.0

    def points(self, time: Time, is_duration: bool = False) -> float:
        """The time as a number of points, from the segment's start unless it is a duration."""
        if not time.in_seconds:
            return time.value
        if self.interval is None:
            raise QhtError(
                f"{time.text} is a time, but the files give no sample rate. Add --sample-rate, or count in points."
            )
        return (time.value - (0 if is_duration else self.start)) / self.interval

    def text(self, points: float, is_duration: bool = False) -> str:
        """A number of points in words: `225 ns`, or `point 112.5` and `8.8 points`."""
        if self.interval is None:
            return f"{points:.4g} points" if is_duration else f"point {round(points, 1):g}"
        seconds = points * self.interval + (0 if is_duration else self.start)
        seconds = round(seconds / self.interval, 2) * self.interval + 0.0
        size = max(abs(seconds), self.interval)
        unit = next((unit for unit in ("s", "ms", "µs", "ns") if size >= 0.9999 * SECONDS_PER[unit]), "ps")
        return f"{seconds / SECONDS_PER[unit]:.4g} {unit}"


def parse_time(option: str, text: object, positive: bool = False) -> Time:
    """`225ns`, `-0.4us`, or a bare number of points."""
    match = re.fullmatch(_NUMBER + r"([a-zµμ]*)\s*", str(text).replace("−", "-"))
    if not match or match[2] not in ("", *SECONDS_PER) or not math.isfinite(float(match[1])):
        raise OptionError(f"{option}: {text!r} is neither a time such as 225ns nor a number of points.")
    if positive and float(match[1]) <= 0:
        raise OptionError(f"{option}: {text} must be above 0.")
    return Time(str(text).strip(), float(match[1]) * SECONDS_PER.get(match[2], 1), bool(match[2]))


def parse_rate(option: str, text: object) -> float:
    """Hertz from `75.4MHz`, `500MS/s` or `5e8`."""
    match = re.fullmatch(_NUMBER + r"([kMG]?)(?:Hz|Sa?/s|Sps|S)?\s*", str(text))
    if not match or not 1e-9 < float(match[1]) < 1e30:
        raise OptionError(f"{option}: {text!r} is not a rate such as 75.4MHz or 500MS/s.")
    return float(match[1]) * _PREFIXES[match[2]]


def parse_window(window: str | Sequence[object] | None) -> tuple[Time | None, Time | None]:
    """`START:STOP`, or such a pair. An end that is left out is the segment's."""
    ends = (None, None) if window is None else window.split(":") if isinstance(window, str) else window
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise OptionError(f"--window {window!r} is not START:STOP, such as 100ns:350ns.")
    start, stop = (None if end is None or end == "" else parse_time("--window", end) for end in ends)
    require_order("--window", start, stop)
    return start, stop


def window_points(window: tuple[Time | None, Time | None], axis: TimeAxis, points: int, name: str) -> slice:
    """The points with START ≤ t < STOP. A time may miss an end by a point, as the trigger's offset does."""
    start, stop = (
        default if end is None else axis.points(end) for end, default in zip(window, (0, points), strict=True)
    )
    slack = [int(end is not None and end.in_seconds) for end in window]
    first, last = max(first_point_from(start), 0), min(first_point_from(stop), points)
    if start < -slack[0] or stop > points + slack[1] or first >= last:
        text = ":".join(end.text if end else "" for end in window)
        raise QhtError(
            f"--window {text} is empty or reaches outside {segments_text(name, points, axis)}. Give one inside it."
        )
    return slice(first, last)


def segments_text(name: str, points: int, axis: TimeAxis) -> str:
    ends = f", from {axis.text(0)} to {axis.text(points)}" if axis.interval else ""
    return f"the segments of {name}, which have {points:,} points{ends}"


def require_order(option: str, start: Time | None, stop: Time | None) -> None:
    if start and stop and start.in_seconds == stop.in_seconds and start.value >= stop.value:
        raise OptionError(f"{option}: the start, {start.text}, must come before the stop, {stop.text}.")
