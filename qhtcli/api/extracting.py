"""`extract` and `read_traces`: oscilloscope traces to calibrated samples, or to an array."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from qhtcli.api.arguments import FilePath, require_choice, whole
from qhtcli.api.caller import caller
from qhtcli.api.converting import (
    Files,
    as_text,
    conversion_options,
    folder_beside,
    named_files,
    phase_options,
    with_phase_files,
)
from qhtcli.api.data import Samples, written_samples
from qhtcli.core.errors import OptionError
from qhtcli.files.hdf5 import require_file
from qhtcli.lab.extraction import extract_samples
from qhtcli.lab.names import natural_order
from qhtcli.lab.scopes.channel import Scratch, TraceOptions
from qhtcli.lab.scopes.opening import TraceReader, file_of_channel, parse_dtype
from qhtcli.lab.summary import extract_summary
from qhtcli.lab.traces.cutting import Cuts
from qhtcli.lab.traces.inputs import TraceFiles, files_of, trace_inputs, without_references
from qhtcli.lab.traces.time_axis import parse_rate, parse_time, parse_window
from qhtcli.lab.traces.weights import parse_mode
from qhtcli.parallel.runner import open_runner

_BYTES_A_SECOND = {"segments": 2e9, "pulses": 2e7, "sideband": 2e8}
"""What one core gets through, from which the default number of processes follows."""

_MOST_CHANNELS = 256


@dataclass(frozen=True, eq=False)
class Traces:
    """One channel of a file, as `read_traces` gives it.

    Args:
        values: volts, of shape (segments, points). A format without a scale gives its own units.
        interval: the seconds between points, or None if the file does not say.
        start: the time of a segment's first point, in seconds.

    Example:
        >>> Traces(np.zeros((20, 502)), 1e-9).values.shape
        (20, 502)
    """

    values: np.ndarray
    interval: float | None
    start: float = 0.0


def read_traces(path: FilePath, channel: str | int | None = None) -> Traces:
    """Read one channel of an oscilloscope's file into memory, in any format that `extract` reads but raw binary.

    Args:
        path: the file.
        channel: its name or number, if the file holds several.

    Returns:
        The volts, with their time axis.

    Example:
        >>> np.save("traces.npy", [[0.1, 0.4, 0.2], [0.0, 0.3, 0.1]])
        >>> read_traces("traces.npy").values.shape
        (2, 3)
    """
    options = TraceOptions(as_text(channel))
    with scratch_beside(None) as scratch:
        found = TraceReader(options, scratch).detector(file_of_channel(Path(path), options.channel))
        with found.open() as stream:
            values = found.volts(found.read(stream, 0, found.rows, 0, found.points))
    caller().warn(found.notices)
    return Traces(values, found.interval, found.start)


def extract(
    paths: Files,
    *,
    vacuum: Files,
    dark: Files | None = None,
    mode: str | ArrayLike = "auto",
    window: str | Sequence[str | float | None] | None = None,
    segment: str | int | None = None,
    pulse_rate: str | float | None = None,
    channel: str | int | None = None,
    sample_rate: str | float | None = None,
    dtype: DTypeLike | None = None,
    header_bytes: int = 0,
    channels: int | None = None,
    series: str | None = None,
    efficiency: float = 1.0,
    efficiency_error: float | None = None,
    phases: str | Iterable[float | str] | None = None,
    phase_file: Files | None = None,
    phase_column: str | None = None,
    phase_unit: str | None = None,
    phase_sign: int = 1,
    phase_offset: str | float | None = None,
    piezo_channel: str | int | None = None,
    fringe_channel: str | int | None = None,
    labels: Mapping[str, object] | None = None,
    output: FilePath | None = None,
    force: bool = False,
    jobs: int | None = 1,
) -> Samples | Path:
    """Turn oscilloscope traces into quadratures: x = Σ w(t)·(y(t) − offset), one for each segment or pulse.

    Times are text such as "225ns", or numbers of points. Rates are text such as "75.4MHz", or numbers of hertz.

    Args:
        paths: files of traces, or folders of them.
        vacuum: traces of the vacuum, which go through the same weights and give scale and offset.
        dark: traces with no light at all, whose electronic noise counts as a loss.
        mode: "auto" finds the weights w. "exponential:centre=T,tau=T", "gaussian:centre=T,sigma=T" and
            "boxcar:start=T,stop=T" give them, and have any number that is left out fitted. "file:PATH" reads them from
            a vector or from an earlier sample file. An array is the weights themselves.
            "sideband:frequency=5MHz,bandwidth=1MHz" takes steady light to the quadratures of that sideband.
        window: "START:STOP", the part of each segment to use.
        segment: the length of the segments into which a long record is cut. With `pulse_rate` or a sideband, that of
            the triggered records that were joined in one file.
        pulse_rate: "auto" or the nominal rate, to cut a long record into pulses.
        channel: the detector's, by name or number, if there are several.
        sample_rate: for files that give none.
        dtype: the type of a raw binary file's values, such as "int16".
        header_bytes: the bytes before them.
        channels: how many channels take turns in such a file.
        series: "rows" or "columns", whichever of a matrix are its segments. The default follows its time axis, if it
            has one, and is else "rows".
        efficiency: that of the detection, η.
        efficiency_error: the standard error of η.
        phases: as for `import_files`.
        phase_file: as for `import_files`.
        phase_column: as for `import_files`.
        phase_unit: as for `import_files`.
        phase_sign: as for `import_files`.
        phase_offset: as for `import_files`.
        labels: as for `import_files`.
        piezo_channel: a piezo's voltage, kept for `track` in place of phases.
        fringe_channel: likewise, an interference fringe.
        output: a sample file to stream to. Its path is then returned, in place of `Samples`.
        force: replace an `output` of another kind.
        jobs: the number of processes. None suits the size of the job.

    Returns:
        The samples, or the path of `output` if that is given.

    Example:
        >>> vacuum, signal = np.random.default_rng(1).normal(size=(2, 4000, 40))
        >>> signal[:, 18:22] += 0.5  # a displacement of 1 deviation, and so x = 0.5, in a mode of four points
        >>> np.save("vacuum.npy", vacuum), np.save("signal.npy", signal)
        (None, None)
        >>> print(f"{extract('signal.npy', vacuum='vacuum.npy', phases='0').x.mean():.1f}")
        0.5
    """
    phasing = phase_options(
        phases,
        phase_file,
        phase_column,
        phase_unit,
        phase_sign,
        phase_offset,
        piezo=piezo_channel,
        fringe=fringe_channel,
    )
    if phase_column is not None and (phases is not None or phasing.monitors):
        raise OptionError("--phase-column gives the phases, and another option does so too. Give one of them.")
    request = parse_mode(mode)
    if request.sideband and pulse_rate is not None:
        raise OptionError("a sideband is for steady light, and --pulse-rate for a train of pulses. Give one of them.")
    if vacuum is None:
        raise OptionError("the scale is never guessed. Give --vacuum FILE, traces of the vacuum.")
    options = conversion_options(phasing, efficiency, efficiency_error, labels)
    reading = replace(
        trace_options(channel, sample_rate, dtype, header_bytes, channels, series), monitors=phasing.monitors
    )
    cuts = Cuts(
        None if segment is None else parse_time("--segment", segment, positive=True),
        None if pulse_rate is None else 0.0 if pulse_rate == "auto" else parse_rate("--pulse-rate", pulse_rate),
        request.sideband,
        parse_window(window),
    )
    named, phase_files = with_phase_files(paths, phase_file)
    weight_files = [request.file] if request.file else []
    ordered = natural_order(named) if phasing.listed else named
    traces = trace_files(ordered, vacuum, dark, reading, phase_files, weight_files)
    files = files_of([*traces.signal, *traces.vacuum, *traces.dark])
    speed = _BYTES_A_SECOND["sideband" if request.sideband else "segments" if pulse_rate is None else "pulses"]
    seconds = sum(require_file(file).st_size for file in files) / speed

    def write(path: Path) -> None:
        with (
            scratch_beside(path) as scratch,
            caller().progress() as progress,
            open_runner(jobs, None, seconds=seconds, progress=progress) as runner,
        ):
            done = extract_samples(traces, cuts, request, options, path, scratch, runner)
        caller().say(extract_summary(done, traces.signal, path))
        caller().warn(done.info.warnings)

    beside = [file_of_channel(file, name) for file in files for name in phasing.monitors.values()]
    return written_samples(write, output, [*named, *files, *beside, *phase_files, *weight_files], force)


def trace_options(
    channel: str | int | None,
    sample_rate: str | float | None,
    dtype: DTypeLike | None,
    header_bytes: int,
    channels: int | None = None,
    series: str | None = None,
) -> TraceOptions:
    """Check the arguments that say how to read a file of traces."""
    if whole("header_bytes", header_bytes) < 0 or (header_bytes and dtype is None):
        raise OptionError("--header-bytes counts the bytes before the values of a raw binary file, and needs --dtype.")
    if channels is not None and (not 1 <= whole("channels", channels) <= _MOST_CHANNELS or dtype is None):
        raise OptionError(
            f"--channels counts the 1 to {_MOST_CHANNELS} channels of a raw binary file, and needs --dtype."
        )
    require_choice("series", series, (None, "columns", "rows"))
    rate = None if sample_rate is None else parse_rate("--sample-rate", sample_rate)
    raw = None if dtype is None else parse_dtype(dtype), int(header_bytes), channels and int(channels)
    return TraceOptions(as_text(channel), {}, rate, *raw, series)


def trace_files(
    paths: Sequence[Path],
    vacuum: Files,
    dark: Files | None,
    options: TraceOptions,
    phase_files: Sequence[Path] = (),
    not_signal: Sequence[Path] = (),
) -> TraceFiles:
    """The files behind the names. The signal leaves out those that have another role, which a pattern may match too."""
    inputs = trace_inputs(paths, options)
    vacua, darks = (trace_inputs(named_files(*entry), options) for entry in (("--vacuum", vacuum), ("--dark", dark)))
    others = [*not_signal, *(phase_files if len(phase_files) < len(files_of(inputs)) else ())]
    return TraceFiles(without_references(inputs, vacua, darks, others), vacua, darks, options, phase_files)


@contextmanager
def scratch_beside(output: Path | None) -> Iterator[Scratch]:
    """A hidden folder beside the output, which is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix=".qhtcli-", dir=folder_beside(output), ignore_cleanup_errors=True) as name:
        yield Scratch(Path(name))
