"""The power spectra of time traces, in one pass over each file and in memory that does not grow with it."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_BINS, MAX_WINDOW_POINTS
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.references import name_of
from qhtcli.lab.scopes.channel import Channel
from qhtcli.lab.scopes.opening import TraceReader
from qhtcli.lab.spectra.curves import Origin, pool_by_phase
from qhtcli.lab.traces.cutting import open_channels
from qhtcli.lab.traces.inputs import TraceFiles
from qhtcli.lab.traces.modes.rails import RailWatch
from qhtcli.spectra.analysis import Recordings
from qhtcli.spectra.periodogram import PowerSum, Welch
from qhtcli.spectra.records import STRETCHES, Record
from qhtcli.spectra.spans import Span, require_spans
from qhtcli.spectra.tones import MARGIN

_LEAST_WINDOWS, _LEAST_POINTS = 16, 8
"""With fewer windows in a recording, the errors of its bins are far from Gaussian."""

_BLOCK_POINTS, _TASK_POINTS = 1 << 17, 1 << 22
"""A block stays in the processor's cache. A task is worth sending to another process."""

_KEPT_VALUES = 1 << 20
"""Stretches times bins, past which fewer stretches are kept."""

_CLIPPED = 1e-4


@dataclass(frozen=True)
class _Task:
    """The windows from `first` to before `stop` of a channel, counted through its rows. They lie in one stretch."""

    channel: Channel
    stretch: int
    first: int
    stop: int


def open_traces(files: TraceFiles, reader: TraceReader) -> tuple[list[list[Channel]], float]:
    """The channels of the signal, of the vacuum and of the dark noise, and their sample rate."""
    groups, axis = open_channels(files, reader)
    first = groups[0][0]
    as_table = "If it is a spectrum analyser's table, say what its levels are with --unit db, amplitude or power."
    if axis.interval is None:
        raise QhtError(f"{first.file} gives no sample rate. If it is a time trace, add --sample-rate. {as_table}")
    with first.open() as stream:
        start = first.volts(first.read(stream, 0, 1, 0, min(first.points, 1000)))
    # At zero span an analyser writes some thousand levels against time: decibels, or numbers that are all positive.
    is_level = ((start > -200) & (start < -15)).all() or ((start > 0).all() and first.points <= 10_001)
    is_level = is_level and first.rows == 1 and first.copy is not None and (start % 1).any()
    if reader.options.sample_rate is None and (is_level or re.search(r"[(\[][mµunp]?W\b", first.name)):
        raise QhtError(f"{first.file} looks like noise levels. {as_table} If it is a time trace, add --sample-rate.")
    return groups, float(f"{1 / axis.interval:.7g}")  # Oscilloscopes store the interval in single precision.


def trace_recordings(
    files: TraceFiles,
    channels: list[list[Channel]],
    rate: float,
    phases: PhaseOptions,
    resolution: float | None,
    span: Span,
    bands: Sequence[Span],
    runner: Runner,
) -> Recordings:
    """Average the periodograms of each curve's files, of the vacuum's and of the dark noise's."""
    signal, *references = channels
    pools, notices = pool_by_phase([Origin(one.path, file) for one in files.signal for file in one.files], phases)
    named = [(pool.name, [signal[place] for place in pool.members]) for pool in pools]
    for inputs, group in zip((files.vacuum, files.dark), references, strict=True):
        named += [(name_of([one.path for one in inputs]), group)] if group else []
    notices += [notice for group in channels for channel in group for notice in channel.notices]
    require_spans(named[0][0], (0, rate / 2), span, bands)
    welch = _choose_windows(named, rate, resolution, span, bands)
    count = int(np.clip(_KEPT_VALUES // (welch.stop - welch.first), 10, STRETCHES))
    tasks = [list(_tasks(group, welch, count)) for _, group in named]
    results = runner.map(partial(_power, welch), [task for own in tasks for task in own])
    done, total, records = 0, sum(task.stop - task.first for own in tasks for task in own), []
    for (name, group), own in zip(named, tasks, strict=True):
        sums, counts = np.zeros((count, welch.stop - welch.first)), np.zeros((3, count))
        for task, (power, *numbers) in zip(own, results, strict=False):
            sums[task.stretch] += power * task.channel.gain**2 * welch.density(1 / rate)
            counts[:, task.stretch] += numbers
            done += task.stop - task.first
            runner.progress("Averaging spectra", done, total)
        records.append(_record(name, group, welch, sums, counts[0]))
        notices += _check_values(name, _windows(group, welch), *counts.sum(axis=1))
    signals = [replace(record, phase=pool.phase) for record, pool in zip(records, pools, strict=False)]
    vacuum, dark = records[len(pools)], records[-1] if files.dark else None
    fewest = min(_windows(group, welch) for _, group in named)
    source = (
        f"time traces at {rate_text(rate, 'S/s')} ({signal[0].form}), each in {fewest:,} or more Hann windows of "
        f"{welch.points:,} points"
    )
    frequencies = rate / welch.points * np.arange(welch.first, welch.stop)
    return Recordings(frequencies, signals, vacuum, dark, False, source, notices)


def _windows(channels: Sequence[Channel], welch: Welch) -> int:
    return sum(channel.rows * welch.windows_in(channel.points) for channel in channels)


def _choose_windows(
    named: list[tuple[str, list[Channel]]], rate: float, resolution: float | None, span: Span, bands: Sequence[Span]
) -> Welch:
    """The default resolution is a round number near rate/1000: finer for a narrow span, coarser for short records."""
    top, shortest = min(span[1], rate / 2), {name: min(each.points for each in group) for name, group in named}

    def windows(spacing: float) -> Welch:
        points = max(round(rate / spacing), 1)
        first, last = (math.floor(end * points / rate) for end in (span[0], top))
        return Welch(points, max(first - MARGIN, 1), min(last + MARGIN, (points + 1) // 2))

    def too_short(welch: Welch, least: int) -> list[str]:
        return [name for name, group in named if _windows(group, welch) < least or shortest[name] < welch.points]

    wish = resolution or min(rate / 1000, (top - span[0]) / 50, *((stop - start) / 5 for start, stop in bands))
    wish = wish if resolution else max(wish, (top - span[0]) / 5000, 2.5 * rate / MAX_WINDOW_POINTS)
    steps = [digit * 10.0 ** (power + math.floor(math.log10(wish))) for power in range(20) for digit in (1, 2, 5)]
    steps = [step for step in steps if wish / 2.5 < step <= rate / _LEAST_POINTS]
    steps = steps[max(sum(step <= wish * 1.001 for step in steps) - 1, 0) :]
    possible = [step for step in steps if not too_short(windows(step), _LEAST_WINDOWS)]
    ample = [step for step in possible if not too_short(windows(step), 4 * _LEAST_WINDOWS)]
    spacing = resolution or next(iter(ample + possible), rate / _LEAST_POINTS)
    welch, asked = windows(spacing), f"a resolution of {rate_text(spacing, 'Hz', 4)}"
    if welch.points < _LEAST_POINTS:
        finest = rate_text(rate / _LEAST_POINTS, "Hz", 4)
        raise QhtError(f"{named[0][0]}: {asked} is too coarse for its sample rate. Give --resolution {finest} or less.")
    for name in too_short(welch, _LEAST_WINDOWS):
        coarser = f", or give --resolution {rate_text(possible[0], 'Hz').replace(' ', '')}" if possible else ""
        raise QhtError(
            f"{name} is too short for {asked}, which takes {_LEAST_WINDOWS} windows of {welch.points:,} points: its "
            f"records have {shortest[name]:,} points. Record for longer{coarser}."
        )
    if (top - span[0]) / spacing > MAX_BINS or welch.points > MAX_WINDOW_POINTS:
        raise QhtError(
            f"{named[0][0]}: {asked} gives {(top - span[0]) / spacing:,.0f} bins from windows of {welch.points:,} "
            f"points, and the limits are {MAX_BINS:,} and {MAX_WINDOW_POINTS:,}. Give a coarser --resolution, or for "
            "fewer bins a narrower --range."
        )
    return welch


def _tasks(channels: Sequence[Channel], welch: Welch, stretches: int) -> Iterator[_Task]:
    """The windows of all the channels in order, in stretches of at least four windows."""
    total, before, step = _windows(channels, welch), 0, max(_TASK_POINTS // welch.hop, 4)
    stretches = min(stretches, total // 4)
    edges = [total * number // stretches for number in range(stretches + 1)]
    for channel in channels:
        own = _windows([channel], welch)
        for stretch, (start, end) in enumerate(pairwise(edges)):
            stop = min(end - before, own)
            for first in range(max(start - before, 0), stop, step):
                yield _Task(channel, stretch, first, min(first + step, stop))
        before += own


def _power(welch: Welch, task: _Task) -> tuple[np.ndarray, int, int, int]:
    """Σ|X|² in the stored units, the windows in it, and the points that were clipped of those that were watched."""
    channel, place, rails = task.channel, task.first, RailWatch()
    in_row, most = welch.windows_in(channel.points), max(_BLOCK_POINTS // welch.hop, 1)
    power, blocks = PowerSum(welch, most, channel.dtype), 0
    with channel.open() as stream, np.errstate(all="ignore"):
        while place < task.stop:
            (row, first), wanted = divmod(place, in_row), min(most, task.stop - place)
            rows, count = 1 if first else max(wanted // in_row, 1), min(wanted, in_row - first)
            values = channel.read(stream, row, rows, first * welch.hop, (count - 1) * welch.hop + welch.points)
            power.add(values)
            if blocks % 8 == 0:
                rails.watch(values, slice(None))
            blocks, place = blocks + 1, place + rows * count
    return power.total, power.windows, rails.clipped, rails.watched


def _record(name: str, channels: Sequence[Channel], welch: Welch, sums: np.ndarray, counts: np.ndarray) -> Record:
    windows, filled = int(counts.sum()), counts > 0
    if windows < _LEAST_WINDOWS:
        raise QhtError(f"{name} has empty or non-finite values in nearly every window. Export the trace again.")
    power = sums.sum(axis=0) / windows
    if not (1e-150 < power.min() <= power.max() < 1e150):
        raise QhtError(f"{name} holds no noise, or values that are far too large. Check --channel and --dtype.")
    noise, correlation = welch.errors(windows, sum(channel.rows for channel in channels))
    stretches = sums[filled] / counts[filled, None]
    return Record(name, power, np.full(len(power), noise), correlation, stretches, counts[filled] / windows)


def _check_values(name: str, windows: int, finite: float, clipped: float, watched: float) -> list[Notice]:
    notices = []
    if finite < windows:
        message = (
            f"{windows - finite:,.0f} of the {windows:,} windows of {name} had an empty or non-finite value and were "
            "dropped. If those stand for overloads of the detector, the rest is biased."
        )
        notices.append(Notice("dropped-samples", message))
    if clipped > _CLIPPED * watched:
        message = (
            f"{100 * clipped / watched:.2g}% of the points of {name} lie at the digitiser's rails. That lowers the "
            "noise where it is high, and raises it where it is low. Record with a wider range."
        )
        notices.append(Notice("clipped", message))
    return notices
