"""Opening the files of a run, checking that they belong together, and cutting their records into segments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_SEGMENT_POINTS
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.lab.scopes.channel import Channel, Scratch
from qhtcli.lab.scopes.opening import SAME_RATE, TraceReader, unused_options
from qhtcli.lab.traces.inputs import TraceFiles, TraceInput, files_of
from qhtcli.lab.traces.modes.sideband import (
    FOR_STEADY_LIGHT,
    LEAST_SYMBOLS,
    NARROWEST,
    REACH,
    Sideband,
    sideband_blocks,
)
from qhtcli.lab.traces.pulses import cut_into_pulses
from qhtcli.lab.traces.segments import Segments, TraceSet, one_for_each
from qhtcli.lab.traces.time_axis import Time, TimeAxis, window_points

SAME_START = 2
"""Points by which the time axes of two files may differ. A trigger falls anywhere between two points."""

_SHORT = 20
"""BT of a record below which a sideband's modes depend on its length, so that longer records are cut to it."""


@dataclass(frozen=True)
class Cuts:
    """How records become segments."""

    segment: Time | None
    """A segment's length. Beside a `pulse_rate` or a `sideband`, that of the records that were joined in one file."""
    pulse_rate: float | None
    """Hertz, or 0 if it is to be found. None unless the records are pulse trains."""
    sideband: Sideband | None
    window: tuple[Time | None, Time | None]


@dataclass(frozen=True)
class SegmentedRun:
    signal: TraceSet
    vacuum: TraceSet
    dark: TraceSet | None
    axis: TimeAxis
    pulse_frequency: float | None
    """Pulses per point in the signal, if it is a pulse train."""
    notices: Sequence[Notice] = ()


def open_channels(files: TraceFiles, reader: TraceReader) -> tuple[list[list[Channel]], TimeAxis]:
    """The detector's channel in each file of the signal, the vacuum and the dark noise, and their common time axis."""
    signal = _detector_channels(files.signal, reader, is_reference=False)
    groups = [signal, *(_detector_channels(one, reader, is_reference=True) for one in (files.vacuum, files.dark))]
    everything = [channel for group in groups for channel in group]
    signal[0] = replace(signal[0], notices=(*signal[0].notices, *unused_options(reader.options, everything)))
    return groups, TimeAxis(_common_interval(everything))


def cut_into_segments(files: TraceFiles, cuts: Cuts, scratch: Scratch, runner: Runner) -> SegmentedRun:
    """The segments of the signal, with their piezo and fringe, and those of the vacuum and of the dark noise."""
    reader, frequency = TraceReader(files.options, scratch, runner.progress), None
    groups, axis = open_channels(files, reader)
    everything = [channel for group in groups for channel in group]
    as_records = _records(cuts, axis, groups[0], everything)
    signal, vacuum, dark = records = [[as_records(channel) for channel in group] for group in groups]
    notices = [notice for channel in everything for notice in channel.notices]
    if cuts.sideband:
        parts = [[[_sideband(channel, cuts.sideband, axis)] for channel in group] for group in records]
    elif cuts.pulse_rate is not None:
        parts, frequency, joints = cut_into_pulses(signal, vacuum, dark, cuts.pulse_rate, axis, runner)
        notices += joints
    else:
        points = _segment_points(files, cuts.segment, axis, everything)
        parts = [[[Segments(channel, points)] for channel in group] for group in records]
        if signal[0].points < 2 * points:
            axis = TimeAxis(axis.interval, _common_start(signal))
    parts[0] = [_with_monitors(*file, reader, as_records) for file in zip(groups[0], parts[0], strict=True)]
    roles = (files.signal, files.vacuum, files.dark)
    sets = [_trace_set(inputs, by_file) for inputs, by_file in zip(roles, parts, strict=True) if inputs]
    return SegmentedRun(sets[0], sets[1], sets[2] if files.dark else None, axis, frequency, notices)


def _records(
    cuts: Cuts, axis: TimeAxis, signal: Sequence[Channel], everything: Sequence[Channel]
) -> Callable[[Channel], Channel]:
    """What gives a channel one unbroken record in each row, for pulses or a sideband, and a sideband's window."""
    if cuts.sideband is None and cuts.pulse_rate is None:
        return lambda channel: channel
    length = cuts.segment and max(1, round(axis.points(cuts.segment, is_duration=True)))
    if cuts.sideband and not length and axis.interval:
        shortest = min(channel.points for channel in everything)
        length = shortest if LEAST_SYMBOLS <= shortest * cuts.sideband.bandwidth * axis.interval < _SHORT else None
    is_windowed = cuts.sideband and any(cuts.window)
    if is_windowed and not cuts.segment:
        axis = TimeAxis(axis.interval, _common_start(signal))

    def as_records(channel: Channel) -> Channel:
        if length and not cuts.sideband and channel.points % length:
            raise QhtError(
                f"{channel.file} has {channel.points:,} points, which are not whole records of {length:,}. Beside "
                "--pulse-rate, --segment is the length of the triggered records that were joined in one file."
            )
        try:
            channel = channel.in_records(length) if length else channel
        except QhtError:
            if cuts.segment:  # Else the rows keep their own length, and their modes differ a little at the ends.
                raise
        window = window_points(cuts.window, axis, channel.points, str(channel.file)) if is_windowed else None
        return channel.cropped(window.start, window.stop) if window else channel

    return as_records


def _sideband(channel: Channel, sideband: Sideband, axis: TimeAxis) -> Segments:
    if axis.interval is None:
        raise QhtError(f"{channel.file} gives no sample rate, which a sideband needs. Add --sample-rate.")
    frequency, bandwidth, rate = (
        sideband.frequency * axis.interval,
        sideband.bandwidth * axis.interval,
        1 / axis.interval,
    )
    if frequency + REACH * bandwidth >= 0.5:
        raise QhtError(
            f"{channel.file} holds frequencies up to {rate_text(rate / 2, 'Hz')}, half its sample rate, and the "
            f"sideband reaches {rate_text((frequency + REACH * bandwidth) * rate, 'Hz')}. Give a lower or narrower one."
        )
    if bandwidth < NARROWEST:
        raise QhtError(
            f"{channel.file}: at {rate_text(rate, 'S/s')} the narrowest sideband has a bandwidth of "
            f"{rate_text(1.01 * NARROWEST * rate, 'Hz', 3)}. Widen it, or record at a lower rate."
        )
    if channel.points * bandwidth < LEAST_SYMBOLS * (1 - SAME_RATE):
        raise QhtError(
            f"{channel.file}: records of {axis.text(channel.points, True)} are too short for a bandwidth of "
            f"{rate_text(sideband.bandwidth, 'Hz')}, which takes {axis.text(LEAST_SYMBOLS / bandwidth, True)}. Give a "
            "wider one, or use longer records. An unbroken record needs no --segment."
        )
    blocks = sideband_blocks(frequency, bandwidth, channel.points)
    return Segments(channel, max(1, round(0.5 / bandwidth)), sideband=blocks)


def _detector_channels(inputs: Sequence[TraceInput], reader: TraceReader, is_reference: bool) -> list[Channel]:
    channels, files = [], files_of(inputs)
    for file in files:
        channels.append(reader.detector(file, is_reference))
        reader.progress("Opening", len(channels), len(files))
    return channels


def _trace_set(inputs: Sequence[TraceInput], by_file: Sequence[Sequence[Segments]]) -> TraceSet:
    sources = [one.path for one in inputs for _ in one.files]
    parts = [replace(part, source=source) for source, found in zip(sources, by_file, strict=True) for part in found]
    return TraceSet([one.path for one in inputs], parts)


def _common_interval(channels: Sequence[Channel]) -> float | None:
    known = [(channel.file, channel.interval) for channel in channels if channel.interval]
    for file, interval in known:
        if abs(interval / known[0][1] - 1) > SAME_RATE:
            raise QhtError(
                f"{known[0][0]} was recorded at {rate_text(1 / known[0][1], 'S/s')} and {file} at "
                f"{rate_text(1 / interval, 'S/s')}. One set of weights serves all files, so record them at one sample "
                "rate."
            )
    return known[0][1] if known else None


def _common_start(channels: Sequence[Channel]) -> float:
    """The time of a segment's first point. In text, starts that lie over a segment apart are those of a running
    clock."""
    first = channels[0]
    for channel in channels:
        apart = abs(channel.start - first.start) / first.interval if first.interval and channel.interval else 0
        if apart > SAME_START and (apart < first.points or channel.copy is None):
            raise QhtError(
                f"the segments of {first.file} start at {first.start:.4g} s after the trigger and those of "
                f"{channel.file} at {channel.start:.4g} s, so the mode lies at other points. Extract them apart."
            )
    return first.start


def _segment_points(files: TraceFiles, segment: Time | None, axis: TimeAxis, channels: Sequence[Channel]) -> int:
    first = channels[0]
    points = first.points if segment is None else round(axis.points(segment, is_duration=True))
    long_record = (
        "Cut a long record with --segment LENGTH, or a pulse train with --pulse-rate auto. " + FOR_STEADY_LIGHT
    )
    signals, vacua = len(files_of(files.signal)), len(files_of(files.vacuum))
    if segment is None and first.rows == vacua == 1 and 1 in (signals, channels[signals].rows):
        raise QhtError(f"{first.file} holds a single record of {points:,} points, and so one sample. {long_record}")
    if not 1 <= points <= MAX_SEGMENT_POINTS:
        raise QhtError(
            f"{first.file}: a segment of {points:,} points is outside the limits of 1 and {MAX_SEGMENT_POINTS:,}. "
            + long_record
        )
    for channel in channels:
        if segment is None and channel.points != points:
            transposed = (
                " If a matrix has its segments in its columns, give --series columns."
                if channel.rows in (points, first.rows) and first.rows > 1
                else ""
            )
            raise QhtError(
                f"{channel.file} has segments of {channel.points:,} points, and {first.file} of {points:,}. All go "
                f"through the same weights, so record them with the same time base.{transposed}"
            )
        if segment and channel.points < points:
            raise QhtError(
                f"{channel.file} has records of {channel.points:,} points, and --segment {segment.text} asks for "
                f"{points:,}. Give a shorter one, or none if its {channel.rows:,} rows are the segments."
            )
    return points


def _with_monitors(
    detector: Channel, parts: Sequence[Segments], reader: TraceReader, as_records: Callable[[Channel], Channel]
) -> list[Segments]:
    """One file's segments with those of its piezo and fringe: cut alike, or from a vector with a value for each."""
    total = sum(part.settings for part in parts)
    beside: list[dict[str, Segments]] = [{} for _ in parts]
    for kind in reader.options.monitors:
        channel, first = reader.monitor(detector.file, kind), 0
        if (channel.file, channel.name) == (detector.file, detector.name):
            raise QhtError(f"{detector.file}: --{kind}-channel names the detector's own channel. Name the {kind}'s.")
        for part, found in zip(parts, beside, strict=True):
            if (channel.rows, channel.points) == (detector.rows, detector.points):
                found[kind] = replace(part, channel=as_records(channel))
            elif channel.rows == detector.rows == total:
                found[kind] = Segments(channel, channel.points)
            elif (channel.rows, channel.points) == (1, total):
                found[kind] = one_for_each(channel, first, part.settings)
            else:
                raise QhtError(
                    f"{channel.file}: the {kind} has {channel.rows:,} × {channel.points:,} points, and the detector in "
                    f"{detector.file} has {detector.rows:,} × {detector.points:,}. Save both from one acquisition."
                )
            first += part.settings
    return [replace(part, beside=found) for part, found in zip(parts, beside, strict=True)]
