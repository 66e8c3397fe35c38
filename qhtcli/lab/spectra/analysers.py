"""A spectrum analyser's tables of level against frequency, or against time at zero span, as power spectra."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_BINS
from qhtcli.core.mapping import no_progress
from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rate_text
from qhtcli.files.hdf5 import require_file
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import HERTZ_PER, tidy
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import PhaseOptions
from qhtcli.lab.references import name_of
from qhtcli.lab.scopes.opening import find_channel
from qhtcli.lab.spectra.curves import Origin, pool_by_phase
from qhtcli.lab.tables.arrays import sweeps, vector_series
from qhtcli.lab.tables.formats import open_table, stored_arrays
from qhtcli.lab.tables.levels import hertz_per, in_decibels
from qhtcli.lab.tables.table import LabTable, SeriesTable, listing, named_column, title
from qhtcli.lab.traces.inputs import TraceFiles, TraceInput
from qhtcli.spectra.analysis import Recordings
from qhtcli.spectra.records import Record, averaged
from qhtcli.spectra.scatter import LEAST_POINTS, swept_record, zero_span_record
from qhtcli.spectra.spans import EVERYWHERE, Span, require_spans, span_text

_LINEAR = re.compile(r"(?:^|[(\[_ /])([munpμ]?)(W|V|A(?=.*Hz|rms))(?:_?(?:rms|pk))?(\^?2|\*\*2)?(/.*Hz.*?|)[)\] ]*$")
"""A linear unit at the end of a label, such as mW, Vrms, V²/Hz or nV/√Hz."""

_SETTINGS = {
    "resolution bandwidth": r"RBW|Res(?:olution|\.)?[ _]?(?:BW|Bandwidth)",
    "centre frequency": r"Cent(?:er|re)[ _]?(?:Freq(?:uency|\.)?)?",
}
_VALUE = r'(?![a-z])\W*?(?:([kMG]?Hz)\W+?)?([0-9]+(?:[.]|,(?=[0-9]+[ ;\t]))?[0-9]*(?:e[-+]?[0-9]+)?)[\s,;"]*([kMG]?Hz)?'
_MODES = {"detector": r"rms|sample|average|\w* ?peak", "average type": r"log|power|video|voltage"}
"""Settings in words. Averaged logarithms lie 2.5 dB below averaged powers, and peaks far above."""
_ROLES = {"vacuum": r"vac|shot|\bsnl?\b", "dark": r"dark|electronic"}


@dataclass(frozen=True, eq=False)
class _Trace:
    origin: Origin
    frequencies: np.ndarray
    """Empty at zero span."""
    power: np.ndarray
    settings: dict[str, str]
    """Those that must be the same in every table, as far as the table gives them."""
    dropped: int

    @property
    def axis(self) -> str:
        hertz = self.frequencies
        return f"has {len(hertz):,} frequencies from {span_text(hertz[[0, -1]])}" if len(hertz) else "is at zero span"


@contextmanager
def _opened(path: Path, scratch: Path) -> Iterator[LabTable]:
    require_file(path)
    with ExitStack() as resources:
        file = InputFile(path, scratch, no_progress, resources)
        if not (stored := stored_arrays(file)):
            yield open_table(file, ReadOptions(series="columns", numeric_header=False))[0]
            return
        arrays = [each for each in stored[1] if each.dtype.kind in "iuf" and len(each.sides) in (1, 2)]
        arrays = [each for each in arrays if min(each.sides, default=1) <= MAX_BINS and each.size <= 100 * MAX_BINS]
        series = [sweeps(file, each) if each.sides[1:] else [vector_series(file, each)] for each in arrays]
        yield SeriesTable(str(path), stored[0], [one for each in series for one in each if one.size >= LEAST_POINTS])


def holds_levels(path: Path, scratch: Path) -> bool:
    """Whether the file is a table with a column of frequencies or of decibels, or with an analyser's settings."""
    try:
        with _opened(path, scratch) as table:
            is_headed = any(column.numeric and (hertz_per(column) or in_decibels(column)) for column in table.columns)
            return is_headed or "resolution bandwidth" in _settings(table.header)
    except QhtError:
        return False


def table_recordings(
    files: TraceFiles, phases: PhaseOptions, unit: str | None, span: Span, bands: Sequence[Span], scratch: Path
) -> Recordings:
    """Read all the tables, which must agree in their settings."""
    is_swept = bool(bands) or span != EVERYWHERE  # That settles an axis without a name.

    def read(inputs: Sequence[TraceInput], role: str) -> list[_Trace]:
        origins = [Origin(one.path, file) for one in inputs for file in one.files]
        return [each for origin in origins for each in _read(origin, role, files, unit, is_swept, scratch)]

    signal, vacuum, dark = read(files.signal, "signal"), read(files.vacuum, "vacuum"), read(files.dark, "dark")
    traces = [*vacuum, *dark, *signal]
    for trace in traces:
        _require_alike(trace, vacuum[0], traces)
    pools, notices = pool_by_phase([trace.origin for trace in signal], phases)
    signals = [replace(_record(pool.name, [signal[n] for n in pool.members]), phase=pool.phase) for pool in pools]
    if gaps := [f"{trace.dropped:,} in {trace.origin}" for trace in traces if trace.dropped]:
        message = f"some levels were empty or not finite, and their neighbours stand in for them: {listing(gaps)}."
        notices.append(Notice("dropped-samples", message))
    frequencies = vacuum[0].frequencies
    source = "a spectrum analyser's tables" + ("" if len(frequencies) else " at zero span")
    source = ", ".join([source, *map(" ".join, vacuum[0].settings.items())])
    if len(frequencies):  # The first and the last bin reach half a step further.
        covered = max(1.5 * frequencies[0] - frequencies[1] / 2, 0), 1.5 * frequencies[-1] - frequencies[-2] / 2
        require_spans(signals[0].name, covered, span, bands)
    elif is_swept:
        raise QhtError(f"{vacuum[0].origin} is a trace at zero span, and so one band. Leave out --band and --range.")
    references = _reference(vacuum, "vacuum"), _reference(dark, "dark") if dark else None
    return Recordings(frequencies, signals, *references, True, source, notices)


def _record(name: str, traces: Sequence[_Trace]) -> Record:
    record = swept_record if len(traces[0].frequencies) else zero_span_record
    return averaged(name, [record(name, each.power) for each in traces])


def _reference(traces: Sequence[_Trace], role: str) -> Record:
    """The traces of the vacuum or of the dark noise as one. Those of one table may well be of different things."""
    for file in {trace.origin.file for trace in traces}:
        levels = {each.origin.column: 10 * np.log10(each.power).mean() for each in traces if each.origin.file == file}
        if (apart := max(levels.values()) - min(levels.values())) > 0.2:
            raise QhtError(
                f"{file} holds traces that lie {apart:.1f} dB apart: {listing(list(levels))}. For --{role}, choose one "
                f'with --channel, or write "{role}" in its heading.'
            )
    return _record(name_of(list(dict.fromkeys(trace.origin.given for trace in traces))), traces)


def _read(
    origin: Origin, role: str, files: TraceFiles, unit: str | None, is_swept: bool, scratch: Path
) -> list[_Trace]:
    with _opened(origin.file, scratch) as table:
        axes, columns = _axes_and_levels(table)
        chosen = _choose(table, columns, role, files.options.channel)
        if chosen[0] in axes:
            raise QhtError(f"{origin.file}: --channel names its axis, {title(table, chosen[0])}. Name the levels.")
        blocks, rows = [], 0
        for block in table.read_together([*axes, *chosen]):
            blocks.append(np.array(block))
            if (rows := rows + len(block[0])) > MAX_BINS + 1:
                raise QhtError(
                    f"{origin.file} has over {MAX_BINS:,} rows, the limit for an analyser's table. Export fewer "
                    "points. If it is a time trace, leave out --unit."
                )
    values = np.hstack(blocks)
    values = values[:, np.isfinite(values[0])] if axes else values
    if values.shape[1] < LEAST_POINTS:
        raise QhtError(
            f"{origin.file} has {values.shape[1]} rows. The noise of an analyser's trace is judged from its scatter, "
            f"which takes {LEAST_POINTS}. Export the whole trace."
        )
    if any(not np.allclose(other, values[0]) for other in values[1 : len(axes)]):
        raise QhtError(f"{origin.file} holds traces at different frequencies. Save each to a file of its own.")
    settings = _settings(table.header)
    frequencies = _frequencies(table, axes[0], values[0], is_swept) if axes else np.zeros(0)
    if len(frequencies):
        settings.pop("centre frequency", None)
        frequencies, values = np.sort(frequencies), values[:, np.argsort(frequencies)]
    elif axes and (hertz := hertz_per(table.columns[axes[0]])):
        settings["centre frequency"] = rate_text(hertz * values[0, 0], "Hz", 5)
    traces = []
    for n, levels in zip(chosen, values[len(axes) :], strict=True):
        own = origin._replace(column=table.columns[n].label or title(table, n)) if chosen[1:] else origin
        kind, written = _unit(table, n, unit)
        power, dropped = _power(own, levels, kind)
        traces.append(_Trace(own, frequencies, power, settings | ({"unit": written} if written else {}), dropped))
    return traces


def _axes_and_levels(table: LabTable) -> tuple[list[int], list[int]]:
    """The columns of frequencies, or else the one axis, which need have no name nor come first. Then all the others."""
    first = {n: table.preview(n) for n, column in enumerate(table.columns) if column.numeric}
    # A column that is mostly empty holds the settings beside the trace.
    steps = {n: np.diff(each[np.isfinite(each)]) for n, each in first.items() if 2 * np.isnan(each).sum() < len(each)}
    ordered = [n for n, step in steps.items() if (step >= 0).all() or (step <= 0).all()]
    hertz = [n for n in steps if hertz_per(table.columns[n])]
    counters = [n for n in ordered if table.columns[n].meaning.role == "counter"]
    unnamed = sorted(ordered, key=lambda n: not steps[n].any()) if len(steps) > 1 else []
    axes = hertz or (counters or [n for n in unnamed if not in_decibels(table.columns[n])])[:1]
    return axes, [n for n in steps if n not in axes + counters]


def _choose(table: LabTable, columns: list[int], role: str, channel: str | None) -> list[int]:
    """The columns of levels. Among several, a heading such as "shot noise" says what a column is."""

    def headed(kind: str) -> list[int]:
        labels = {n: table.columns[n].label.casefold() for n in columns}
        return [n for n, label in labels.items() if re.search(_ROLES[kind], label) and not re.search("sq", label)]

    # An analyser fills the traces that are switched off with one number.
    columns = [n for n in columns if len(set(np.nan_to_num(table.preview(n)))) > 1] or columns[:1]
    columns = [n for n in columns if in_decibels(table.columns[n])] or columns
    if not columns:
        raise QhtError(f"{table.name} holds no column of levels beside its axis. Export the trace with both.")
    if role != "signal" and (own := headed(role) or (columns if len(columns) == 1 else [])):
        return own
    if channel is not None:
        # As for time traces, 2 is "Channel 2" or "Trace 2" before it is the second column.
        *names, wanted = (re.sub("(?i)trace", "ch", name) for name in [*(title(table, n) for n in columns), channel])
        found = find_channel(names, wanted)
        return [columns[names.index(found)] if found else named_column(table, channel, "--channel")]
    return [n for n in columns if n not in headed("vacuum") + headed("dark")] or columns


def _frequencies(table: LabTable, index: int, axis: np.ndarray, is_swept: bool) -> np.ndarray:
    """The axis in hertz, or nothing at zero span."""
    column = table.columns[index]
    hertz, is_time = hertz_per(column), column.meaning.role == "counter" or column.meaning.unit in ("s", "ms")
    if not hertz and not is_time and np.ptp(axis):
        if is_swept or (axis.max() >= 1000 and (np.diff(axis) != 1).any()):
            hertz = 1.0
        elif axis.min() > 0 or axis.max() > 10:
            raise QhtError(
                f"{table.name}: {title(table, index)} runs from {axis[0]:g} to {axis[-1]:g}, and may be frequencies or "
                'times. Head the table with a line such as "Frequency (MHz), Level" or "Time (s), Level".'
            )
    if not hertz or not np.ptp(axis):
        return np.zeros(0)
    if len(set(axis)) < len(axis) or axis.min() < 0:
        raise QhtError(f"{table.name} has frequencies that repeat or are negative. Save one sweep to a file.")
    return hertz * axis


def _settings(header: Sequence[str]) -> dict[str, str]:
    found = {}
    for key, name in _SETTINGS.items():
        pattern = re.compile(rf"(?<![a-z/])(?:{name}){_VALUE}", re.IGNORECASE)
        if match := next(filter(None, map(pattern.search, header)), None):
            factor = HERTZ_PER[(match[1] or match[3] or "hz").lower()]
            found[key] = rate_text(float(match[2].replace(",", ".")) * factor, "Hz", 4)
    for key, words in _MODES.items():
        if match := re.search(rf"(?im)^\W*{key}\W+({words})", "\n".join(header)):
            found[key] = match[1]
    return found


def _unit(table: LabTable, index: int, given: str | None) -> tuple[str, str]:
    """What a column's levels are, as a value of --unit, and their unit as it is written there, if it is."""
    column = table.columns[index]
    text, found, written = tidy(f"{column.label if column.named else ''} {column.unit}"), None, ""
    if in_decibels(column):
        found, written = "db", re.findall(r"(?i)d(?:b|ecibel)[^\s()\[\]]*", text)[-1]
    elif match := _LINEAR.search(text):
        found, written = "power" if match[2] == "W" or match[3] else "amplitude", match[0].strip("()[]_/ ")
    if found and given not in (None, found):
        raise QhtError(f"{table.name}: {title(table, index)} is in {written}, and --unit says {given}. Leave it out.")
    if not (kind := found or given):
        raise QhtError(
            f"{table.name} does not say in which unit the levels of {title(table, index)} are. Give --unit db, "
            "--unit amplitude for volts, or --unit power for watts or volts squared."
        )
    return kind, written


def _power(origin: Origin, levels: np.ndarray, unit: str) -> tuple[np.ndarray, int]:
    """The levels as powers, and how many were missing. Their neighbours stand in for those."""
    if unit != "db" and (levels < 0).any():
        raise QhtError(
            f"{origin} has negative levels, which no {unit} has. For decibels give --unit db, and for a time trace "
            "no --unit."
        )
    with np.errstate(all="ignore"):
        power = 10 ** (levels / 10) if unit == "db" else levels ** (2 if unit == "amplitude" else 1)
    sound = (power > 1e-100) & (power < 1e100)
    if sound.mean() < 0.9:
        raise QhtError(
            f"{origin}: {1 - sound.mean():.0%} of its levels are empty or absurd. Check --unit and --channel."
        )
    return np.interp(np.arange(len(power)), np.flatnonzero(sound), power[sound]), int(np.count_nonzero(~sound))


def _require_alike(trace: _Trace, vacuum: _Trace, traces: Sequence[_Trace]) -> None:
    ours, theirs = trace.frequencies, vacuum.frequencies
    if len(ours) != len(theirs) or (len(ours) and (np.abs(ours - theirs) > 0.1 * np.gradient(theirs)).any()):
        raise QhtError(
            f"{trace.origin} {trace.axis}, and the vacuum in {vacuum.origin} {vacuum.axis}. They are compared bin "
            "by bin, so record them at the same frequencies."
        )
    for key, text in trace.settings.items():
        first = next(each for each in traces if key in each.settings)
        if text.casefold() != first.settings[key].casefold():
            raise QhtError(
                f"{trace.origin} has the {key} {text}, and {first.origin} has {first.settings[key]}, so their levels "
                "do not compare. Record them with the same settings."
            )
