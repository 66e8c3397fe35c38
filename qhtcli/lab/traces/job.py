"""What `extract` is asked to do, and how its times, rates and modes are written."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.lab.scopes.general import SECONDS_PER
from qhtcli.lab.scopes.opening import TraceOptions
from qhtcli.lab.traces.inputs import TraceInput
from qhtcli.lab.traces.modes.shapes import PARAMETERS, WIDTHS

_NUMBER = r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?)\s*"
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}


@dataclass(frozen=True)
class Time:
    """An instant or a duration as the user wrote it: in seconds, or else in points."""

    text: str
    value: float
    in_seconds: bool


@dataclass(frozen=True)
class ModeRequest:
    """A named shape with some or all of its numbers, a file, or the weights themselves. None of them means `auto`."""

    shape: str | None = None
    numbers: Mapping[str, Time] = field(default_factory=dict)
    file: Path | None = None
    weights: np.ndarray | None = None


@dataclass(frozen=True)
class PhaseRequest:
    """Where the phases come from. If from none of these, they are the angles in the names."""

    listed: tuple[float, ...] | None = None
    averaged: bool = False
    files: Sequence[Path] = ()
    column: str | None = None
    unit: str | None = None
    sign: int = 1
    offset: float = 0.0
    """Radians. The stored phase is sign · φ + offset."""


@dataclass(frozen=True)
class ExtractJob:
    signal: Sequence[TraceInput]
    vacuum: Sequence[TraceInput]
    dark: Sequence[TraceInput]
    options: TraceOptions
    mode: ModeRequest
    window: tuple[Time | None, Time | None]
    segment: Time | None
    pulse_rate: float | None
    """Hertz, or 0 if it is to be found. None unless the records are pulse trains."""
    phases: PhaseRequest
    efficiency: float
    efficiency_error: float
    labels: Mapping[str, str]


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


def rate_text(rate: float, unit: str, digits: int = 6) -> str:
    """As in `500 MS/s` and `75.4 MHz`."""
    prefix = next((prefix for prefix in "GMk" if rate >= 0.9999 * _PREFIXES[prefix]), "")
    return f"{rate / _PREFIXES[prefix]:.{digits}g} {prefix}{unit}"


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
    _require_order("--window", start, stop)
    return start, stop


def _require_order(option: str, start: Time | None, stop: Time | None) -> None:
    if start and stop and start.in_seconds == stop.in_seconds and start.value >= stop.value:
        raise OptionError(f"{option}: the start, {start.text}, must come before the stop, {stop.text}.")


def parse_mode(mode: object) -> ModeRequest:
    """`auto`, `file:PATH`, a shape such as `gaussian:centre=225ns,sigma=20ns`, or an array of weights."""
    if not isinstance(mode, str):
        weights = np.asarray(mode)
        if weights.ndim != 1 or weights.dtype.kind not in "iuf":
            raise OptionError("mode must be text such as 'auto', or a 1-D array of real weights.")
        return ModeRequest(weights=weights.astype(float))
    name, _, rest = mode.strip().partition(":")
    if name == "file" and rest:
        return ModeRequest(file=Path(rest))
    if name == "auto" and not rest:
        return ModeRequest()
    if name not in PARAMETERS:
        raise OptionError(
            f"--mode {mode!r} is none of auto, exponential:centre=T,tau=T, gaussian:centre=T,sigma=T, "
            "boxcar:start=T,stop=T and file:weights.npy."
        )
    numbers: dict[str, Time] = {}
    for entry in rest.split(",") if rest else ():
        key, _, value = (part.strip() for part in entry.replace("center", "centre").partition("="))
        if key not in PARAMETERS[name] or key in numbers:
            raise OptionError(f"--mode {mode!r}: {name} takes {'=T and '.join(PARAMETERS[name])}=T, each at most once.")
        numbers[key] = parse_time(f"--mode {name}:{key}", value, positive=key in WIDTHS)
    _require_order("--mode", numbers.get("start"), numbers.get("stop"))
    return ModeRequest(name, numbers)


def parse_dtype(dtype: object) -> np.dtype:
    """`int8`, `int16`, `>i2` and NumPy's other names for real numbers. Little-endian, unless they say otherwise."""
    text = dtype if isinstance(dtype, str) else np.dtype(dtype).str  # type: ignore[call-overload]
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|[<>|]?([iu][1248]|f[48])", text):
        raise OptionError(f"--dtype {text!r} is not a type such as int8, uint8, int16, float32, or >i2 for big-endian.")
    return np.dtype(text).newbyteorder(">" if text[0] == ">" else "<")
