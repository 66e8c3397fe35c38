"""Cutting the records of a pulse train into its pulses."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.lab.scopes.channel import Channel
from qhtcli.lab.tables.table import listing
from qhtcli.lab.traces.modes.pulse_train import (
    LEAST_PULSES,
    PulseRate,
    PulseTimes,
    find_jumps,
    find_rate,
    follow_pulses,
    line_phase,
)
from qhtcli.lab.traces.modes.sideband import FOR_STEADY_LIGHT
from qhtcli.lab.traces.segments import Segments
from qhtcli.lab.traces.time_axis import TimeAxis

_RATE_POINTS = 1 << 20
"""Points at the start of a record in which the pulses' rate is sought."""

_NOMINAL = 0.02
"""How far the true rate may lie from the one that --pulse-rate names."""

_SAME_LASER = 1e-3
"""How far it may differ between the files of one run."""

_TASK_POINTS = 1 << 22


def cut_into_pulses(
    signal: Sequence[Channel],
    vacuum: Sequence[Channel],
    dark: Sequence[Channel],
    rate: float,
    axis: TimeAxis,
    runner: Runner,
) -> tuple[list[list[list[Segments]]], float, list[Notice]]:
    """The pulses in each file of the three, their frequency in cycles per point, and a warning of joined records.

    They are sought near the `rate` in hertz, or anywhere if that is 0.
    """
    if rate and axis.interval is None:
        raise QhtError(f"{signal[0].file} gives no sample rate. Add --sample-rate, or write --pulse-rate auto.")
    frequency = _rate(signal[0], _opening(signal[0]), rate * (axis.interval or 0) or None, _NOMINAL, axis).frequency
    followed = [[_pulses(channel, frequency, axis, runner) for channel in group] for group in (signal, vacuum)]
    parts = [[pulses for pulses, _ in group] for group in followed]
    notices = [notice for group in followed for _, own in group for notice in own]
    return [*parts, [_even_pulses(channel, frequency) for channel in dark]], frequency, notices[:1]


def _rate(channel: Channel, record: np.ndarray, near: float | None, tolerance: float, axis: TimeAxis) -> PulseRate:
    with np.errstate(all="ignore"):
        found = find_rate(record, near, tolerance)
    if found is None:
        where = "" if near is None else f" near {_pulse_text(near, axis)}"
        raise QhtError(
            f"{channel.file} shows no train of pulses{where} in its first {len(record):,} points. That takes at least "
            f"{LEAST_PULSES} pulses to a record, 3 points to a period, and shot noise that rises and falls with the "
            "pulses. Records that were joined in one file need their length, as --segment. Triggered segments need no "
            f"--pulse-rate. {FOR_STEADY_LIGHT}"
        )
    return found


def _opening(channel: Channel) -> np.ndarray:
    with channel.open() as stream:
        return channel.read(stream, 0, 1, 0, min(channel.points, _RATE_POINTS))[0].astype(float)


def _check_joints(channel: Channel, record: np.ndarray, frequency: float) -> list[Notice]:
    with np.errstate(all="ignore"):
        jumps = find_jumps(record, frequency)
    if not jumps:
        return []
    message = (
        f"the pulses of {channel.file} jump near point {listing([f'{jump:,}' for jump in jumps[:4]])}, as where "
        "triggered records were joined in one file. Around each joint the weights miss the pulses, which acts as a "
        "loss that the error bars do not cover. Give the records' length with --segment, beside --pulse-rate."
    )
    return [Notice("drift", message)]


def _pulse_text(frequency: float, axis: TimeAxis) -> str:
    return rate_text(frequency / axis.interval, "Hz") if axis.interval else f"a period of {1 / frequency:.6g} points"


def _pulses(channel: Channel, frequency: float, axis: TimeAxis, runner: Runner) -> tuple[list[Segments], list[Notice]]:
    """The pulses of each row. Every record, the vacuum's too, is followed by itself."""
    record = _opening(channel)
    rate, points = _rate(channel, record, frequency, _SAME_LASER, axis), round(1 / frequency)
    joints = _check_joints(channel, record, rate.frequency)
    starts = np.linspace(0, channel.points - rate.block, -(-channel.points // rate.block)).astype(np.int64)
    groups = np.array_split(starts, max(1, min(len(starts), channel.points // _TASK_POINTS)))
    tasks, phases = [(row, group) for row in range(channel.rows) for group in groups], []
    for done, found in enumerate(runner.map(partial(_line_phases, channel, rate), tasks), 1):
        phases += found
        runner.progress(f"Following the pulses of {channel.file.name}", done, len(tasks))
    follow = partial(follow_pulses, str(channel.file), channel.points, rate.frequency, starts + (rate.block - 1) / 2)
    by_row = np.reshape(phases, (channel.rows, len(starts)))
    return [
        Segments(channel, points, follow(found, points, bool(joints)), row) for row, found in enumerate(by_row)
    ], joints


def _line_phases(channel: Channel, rate: PulseRate, task: tuple[int, np.ndarray]) -> list[float]:
    row, starts = task
    with channel.open() as stream, np.errstate(all="ignore"):
        blocks = (
            (channel.read(stream, row, 1, start, rate.block)[0].astype(float), start) for start in starts.tolist()
        )
        return [line_phase(block, start, rate.frequency) for block, start in blocks]


def _even_pulses(channel: Channel, frequency: float) -> list[Segments]:
    """Segments at the pulses' rate in a recording that has none to follow."""
    points = round(1 / frequency)
    count = max(0, int((channel.points - points) * frequency))
    times = PulseTimes(np.array([0, count]), (points - 1) / 2 + np.array([0, count / frequency]), count)
    return [Segments(channel, points, times, row) for row in range(channel.rows)]
