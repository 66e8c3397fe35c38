"""The weights of a run: given, read from a file, or found on a bounded share of its segments."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice
from qhtcli.files.hdf5 import attribute, read_hdf5, require_file
from qhtcli.files.samples import open_samples
from qhtcli.lab.scopes.channel import Scratch, TraceOptions
from qhtcli.lab.scopes.opening import SAME_RATE, TraceReader
from qhtcli.lab.traces.cutting import SAME_START, SegmentedRun
from qhtcli.lab.traces.modes.finding import FoundMode, find_mode
from qhtcli.lab.traces.modes.moments import SegmentBlock, choose_bins, fold_moments
from qhtcli.lab.traces.modes.pulse_train import pulse_weights
from qhtcli.lab.traces.modes.shapes import PARAMETERS, WIDTHS, Shape
from qhtcli.lab.traces.modes.sideband import FOR_STEADY_LIGHT, REACH, Sideband
from qhtcli.lab.traces.subsample import Profile, subsample
from qhtcli.lab.traces.time_axis import Time, TimeAxis, parse_rate, parse_time, require_order, segments_text

_FINDING_POINTS, _FINDING_SEGMENTS = 1 << 26, (2_000, 100_000)
"""A mode is found on this many points, but on a number of segments in this range. More would gain under 0.1%."""

_LEAST_SEGMENTS = 100
"""With fewer, a fold cannot even give the vacuum's mean."""

_SEARCHED = (4, 65_536)
"""The points of a window in which a mode is sought. Locating it takes 700 bytes for each."""

_NEGLIGIBLE = 1e-9
"""The share of its peak below which a shape is cut off, so that the points there need no arithmetic."""


@dataclass(frozen=True)
class ModeOptions:
    """A named shape with some or all of its numbers, a file, the weights, or a sideband. None of them means `auto`."""

    shape: str | None = None
    numbers: Mapping[str, Time] = field(default_factory=dict)
    file: Path | None = None
    weights: np.ndarray | None = None
    sideband: Sideband | None = None


@dataclass(frozen=True)
class Weighting:
    """Segment i gives Σ folds[i mod F]·volts − offsets[i mod F]. Weights that were not found here have F = 1."""

    weights: np.ndarray
    """Those of all the data, of shape (points,), to be shown and to be used again."""
    folds: np.ndarray
    offsets: np.ndarray
    description: str
    agreement: float = 1.0
    """That of the modes from two halves of the data."""
    notices: Sequence[Notice] = field(default_factory=list)

    @property
    def is_sought(self) -> bool:
        """Whether the weights were found in the signal."""
        return len(self.folds) > 1


def parse_mode(mode: object) -> ModeOptions:
    """`auto`, `file:PATH`, a shape such as `gaussian:centre=225ns,sigma=20ns`, a sideband, or an array of weights."""
    if not isinstance(mode, str):
        weights = np.asarray(mode)
        if weights.ndim != 1 or weights.dtype.kind not in "iuf":
            raise OptionError("mode must be text such as 'auto', or a 1-D array of real weights.")
        return ModeOptions(weights=weights.astype(float))
    name, _, rest = mode.strip().partition(":")
    if name == "file" and rest:
        return ModeOptions(file=Path(rest))
    if name == "auto" and not rest:
        return ModeOptions()
    if name == "sideband":
        return ModeOptions(sideband=_parse_sideband(mode, rest))
    if name not in PARAMETERS:
        raise OptionError(
            f"--mode {mode!r} is none of auto, exponential:centre=T,tau=T, gaussian:centre=T,sigma=T, "
            "boxcar:start=T,stop=T, sideband:frequency=F,bandwidth=B and file:weights.npy."
        )
    numbers: dict[str, Time] = {}
    for entry in rest.split(",") if rest else ():
        key, _, value = (part.strip() for part in entry.replace("center", "centre").partition("="))
        if key not in PARAMETERS[name] or key in numbers:
            raise OptionError(f"--mode {mode!r}: {name} takes {'=T and '.join(PARAMETERS[name])}=T, each at most once.")
        numbers[key] = parse_time(f"--mode {name}:{key}", value, positive=key in WIDTHS)
    require_order("--mode", numbers.get("start"), numbers.get("stop"))
    return ModeOptions(name, numbers)


def _parse_sideband(mode: str, entries: str) -> Sideband:
    pairs = [[part.strip() for part in entry.partition("=")[::2]] for entry in entries.split(",")]
    if sorted(key for key, _ in pairs) != ["bandwidth", "frequency"]:
        raise OptionError(
            f"--mode {mode!r}: a sideband takes two numbers, as in sideband:frequency=5MHz,bandwidth=1MHz."
        )
    sideband = Sideband(**{key: parse_rate(f"--mode sideband:{key}", value) for key, value in pairs})
    if sideband.frequency <= REACH * sideband.bandwidth:
        raise OptionError(
            f"--mode {mode!r} reaches down to 0 Hz, since its filter ends {REACH} bandwidths from the frequency. "
            "Give a higher frequency or a narrower bandwidth."
        )
    return sideband


def _segment_text(data: SegmentedRun) -> str:
    return segments_text(data.signal.name, data.signal.points, data.axis)


def choose_weights(
    request: ModeOptions, window: slice, data: SegmentedRun, vacuum: Profile, scratch: Scratch, progress: Progress
) -> Weighting:
    """The weights that `request` asks for, which are 0 outside the `window`."""
    weights = np.zeros(data.signal.points)
    notices: list[Notice] = []
    shape = _shape(request, window, data) if request.shape else None
    if request.file is not None:
        given, notices = _read_weights(request.file, data.axis, scratch)
        weights[window], description = _fitted_to(given, str(request.file), window, data), f"read from {request.file}"
    elif request.weights is not None:
        weights[window], description = _fitted_to(request.weights, "the mode", window, data), "given as weights"
    elif shape and shape.is_complete:
        curve = shape.curve(np.arange(window.start, window.stop))
        weights[window] = np.where(curve > _NEGLIGIBLE, curve, 0)
        description = f"{_shape_text(shape, data.axis)}, as given"
    elif data.pulse_frequency and shape is None:
        blocks = subsample(data.vacuum, _FINDING_SEGMENTS[1], window, vacuum)
        weights[window], description = (
            pulse_weights(volts for _, volts, _ in blocks),
            "the shape of the vacuum's pulses",
        )
    else:
        return _found(shape, window, data, vacuum, progress)
    if not weights.any():
        raise QhtError(f"the mode has no weight at any point of {_segment_text(data)}. Check --mode and --window.")
    weights /= np.abs(weights).max()
    return Weighting(weights, weights[None], np.array([weights[window] @ vacuum.mean[window]]), description, 1, notices)


def _shape(request: ModeOptions, window: slice, data: SegmentedRun) -> Shape:
    numbers = {key: data.axis.points(time, key in WIDTHS) for key, time in request.numbers.items()}
    for key, point in numbers.items():
        first, last = (window.start, window.stop) if key == "centre" else (0, data.signal.points)
        if key not in WIDTHS and not first - 1 <= point <= last + request.numbers[key].in_seconds:
            inside = "--window" if 0 <= point <= data.signal.points else _segment_text(data)
            raise QhtError(f"--mode: the {key}, {request.numbers[key].text}, lies outside {inside}. Give one inside.")
    return Shape(request.shape or "", numbers)


def _shifted(shape: Shape, points: int) -> Shape:
    """The same shape, so many points later."""
    return replace(shape, numbers={key: at if key in WIDTHS else at + points for key, at in shape.numbers.items()})


def _shape_text(shape: Shape, axis: TimeAxis) -> str:
    numbers = [f"{key} {axis.text(shape.numbers[key], key in WIDTHS)}" for key in PARAMETERS[shape.name]]
    return f"{shape.name} with {' and '.join(numbers)}"


def _fitted_to(weights: np.ndarray, name: str, window: slice, data: SegmentedRun) -> np.ndarray:
    """The window's share of weights that cover either the whole segment or just the window."""
    if len(weights) not in (data.signal.points, window.stop - window.start):
        raise QhtError(f"{name} holds {len(weights):,} weights. Give one for each point of {_segment_text(data)}.")
    if not np.isfinite(weights).all():
        raise QhtError(f"{name} holds weights that are not finite. Replace them with 0.")
    return weights[window] if len(weights) == data.signal.points else weights


def _read_weights(path: Path, axis: TimeAxis, scratch: Scratch) -> tuple[np.ndarray, list[Notice]]:
    """A vector in any format, or the weights of an earlier run with the doubts about them."""
    require_file(path)
    if not _is_sample_file(path):
        channel = TraceReader(TraceOptions(), scratch).detector(path)
        if channel.rows > 1:
            raise QhtError(
                f"{path} holds a matrix of {channel.rows:,} × {channel.points:,}. Save the weights as a vector."
            )
        with channel.open() as stream:
            return channel.volts(channel.read(stream, 0, 1, 0, channel.points)[0]), []
    info = open_samples(str(path)).info
    if (mode := info.mode) is None:
        raise QhtError(f"{path} holds samples but no mode. Name a file that `extract` wrote.")
    if (
        mode.interval
        and axis.interval
        and (
            abs(mode.interval / axis.interval - 1) > SAME_RATE
            or abs(mode.start - axis.start) > SAME_START * axis.interval
        )
    ):
        raise QhtError(
            f"the mode in {path} has points {mode.interval:.4g} s apart from {mode.start:.4g} s, and these traces "
            f"{axis.interval:.4g} s apart from {axis.start:.4g} s. Record with the same time base, or find it anew."
        )
    doubts = [Notice("no-mode", f"in {path}, {old.message}") for old in info.warnings if old.code == "no-mode"]
    return mode.weights, doubts


def _is_sample_file(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with read_hdf5(path) as root:
        return str(attribute(root, "format")).startswith("qhtcli-")


def _found(shape: Shape | None, window: slice, data: SegmentedRun, vacuum: Profile, progress: Progress) -> Weighting:
    points = window.stop - window.start
    if not _SEARCHED[0] <= points <= _SEARCHED[1]:
        raise QhtError(
            f"{data.signal.name}: a mode can be sought among {_SEARCHED[0]} to {_SEARCHED[1]:,} points, and not among "
            f"{points:,}. Choose them with --window, or give --mode with all its numbers."
        )
    wanted = int(np.clip(_FINDING_POINTS // data.signal.points, *_FINDING_SEGMENTS))

    def blocks(which: int, label: str) -> Iterator[SegmentBlock]:
        return subsample((data.signal, data.vacuum)[which], wanted, window, vacuum, partial(progress, label))

    bins = choose_bins(points, blocks(0, "Locating the mode"), blocks(1, "Locating the mode"))
    signal_folds, vacuum_folds = (fold_moments(blocks(which, "Finding the mode"), bins) for which in (0, 1))
    for traces, moments in ((data.signal, signal_folds), (data.vacuum, vacuum_folds)):
        if min(fold.count for fold in moments) * len(moments) < _LEAST_SEGMENTS:
            raise QhtError(
                f"{traces.name} has {sum(fold.count for fold in moments):,} usable segments, and finding a mode takes "
                f"at least {_LEAST_SEGMENTS}. Record more, cut long records with --segment or --pulse-rate, or give "
                "--mode with all its numbers."
            )
    found = find_mode(signal_folds, vacuum_folds, bins, shape and _shifted(shape, -window.start))
    in_segment = replace(bins, first=bins.first + window.start)
    weights, folds = (in_segment.spread(one, data.signal.points) for one in (found.weights, found.fold_weights))
    # Each fold's offset comes from its own share of the vacuum, which its weights have not seen.
    means = np.array([own @ fold.mean for own, fold in zip(found.fold_weights, vacuum_folds, strict=True)])
    offsets = folds[:, window] @ vacuum.mean[window] + vacuum.deviation(window) * means
    description = _found_text(found, window, data.axis)
    agreement = found.agreement if found.is_clear else 0.0
    return Weighting(weights, folds, offsets, description, agreement, _check_found(found))


def _found_text(found: FoundMode, window: slice, axis: TimeAxis) -> str:
    text = "found from the data"
    if found.shape:
        text = f"{_shape_text(_shifted(found.shape, window.start), axis)}, fitted"
    avoided = "; it avoids wander or pickup that the vacuum lacks" if found.noise.disturbances.size else ""
    avoided += "; it stands on steady light" if found.noise.background.any() else ""
    return f"{text}; two halves of the data agree to {math.floor(100 * found.agreement) / 100:.2f}{avoided}"


def _check_found(found: FoundMode) -> list[Notice]:
    if found.is_clear:
        return []
    chance = ", which may be chance" if found.agreement > 0.5 else ""
    message = (
        "no mode stands out from the noise: those of two halves of the data overlap by "
        f"{found.agreement:.2f}{chance}, where a clear one gives over 0.9. "
        "The samples are those of a poor or arbitrary mode, and miss much or all of the light. Record more segments, "
        "let --window hold the pulse with some margin, or give the mode: --mode file:SAMPLES.h5 from a brighter run, "
        f"or a shape with its numbers. {FOR_STEADY_LIGHT}"
    )
    return [Notice("no-mode", message)]
