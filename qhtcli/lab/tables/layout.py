"""Which columns of a table hold the quadratures, and where their phases come from.

A *long* table has one column of quadratures and one of phases. A *wide* table has one column for each phase, with the
angle in its header or in --phases. A file with a single column may have its angle in its name.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.names import RADIANS_PER, angles_in, bare_angle, has_angle, meaning, without_angle
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import SAME_ANGLE, phase_unit
from qhtcli.lab.tables.levels import refuse_levels
from qhtcli.lab.tables.not_samples import is_axis, is_setting, is_smooth, refuse_histogram
from qhtcli.lab.tables.table import (
    NARROW,
    Column,
    LabTable,
    SeriesTable,
    contents,
    lookup_column,
    measured_columns,
    named_column,
    rises_steadily,
    title,
    usual_column,
)

_CHANNELS = 4
"""The channels of an ordinary oscilloscope. More numbered columns than this are pooled without a warning."""


@dataclass(frozen=True)
class ColumnChoice:
    """The columns `x` to read, counted from 0, and their phases.

    A long table has a `phase_column`. Otherwise `phases` has one angle in radians for each of `x`, or is None for
    phase-averaged data. `assumed_radians` says that neither the file nor the options gave a unit.
    """

    x: Sequence[int]
    origin: str
    """Where the phases came from, in words."""
    phase_column: int | None = None
    phase_unit: str | None = None
    phases: Sequence[float] | None = None
    assumed_radians: bool = False
    monitors: Mapping[str, int] = field(default_factory=dict)
    """The columns of the "piezo" and the "fringe"."""
    may_be_channels: bool = False
    """Whether columns numbered 1, 2, … are pooled although they may be different detectors."""


def choose_columns(
    table: LabTable, options: ReadOptions, listed: float | None, named: Callable[[], float | None]
) -> ColumnChoice:
    """Choose by the options first, then by the header, and last by the file's name. Refuse rather than guess.

    listed: this file's entry in --phases, if that has one for each file. named: gives the angle in the file's name, or
    None. It is called only when needed, since it refuses an ambiguous name.
    """
    x = None if options.x_column is None else named_column(table, options.x_column, options.x_option)
    try:
        choice = _choose(table, options, x, listed, named)
    except QhtError:
        if x is None and has_i_and_q(table):
            raise QhtError(
                f"{table.name} has columns named I and Q. If they are heterodyne shots, add --heterodyne. If one of "
                f"them holds homodyne samples, name it with {options.x_option}."
            ) from None
        # A spectrum or a histogram fits no layout, and that is then the cause to name.
        columns = [n for n, column in enumerate(table.columns) if column.numeric and column.meaning.role != "phase"]
        named_x = [n for n in columns if table.columns[n].meaning.role == "x"]
        refuse_levels(table, [x] if x is not None else named_x or columns)
        if all(is_axis(table, n) or not (table.preview(n) < 0).any() for n in columns[:NARROW]):
            refuse_histogram(table, columns)
        raise
    refuse_levels(table, choice.x)
    refuse_histogram(table, choice.x)
    for column in choice.x[:NARROW]:
        _refuse_axis(table, options, column)
    return choice


def has_i_and_q(table: LabTable) -> bool:
    return {"i", "q"} <= {column.meaning.name for column in table.columns}


def _choose(
    table: LabTable, options: ReadOptions, x: int | None, listed: float | None, named: Callable[[], float | None]
) -> ColumnChoice:
    if options.monitors:
        return _with_monitors(table, options, x)
    if options.phase_averaged:
        columns = _without_phases(table, options, x)
        labels = [table.columns[n].label for n in columns]
        may_be_channels = 1 < len(labels) <= _CHANNELS and all(re.fullmatch("[1-8]", label) for label in labels)
        return ColumnChoice(columns, "none (phase-averaged)", may_be_channels=may_be_channels)
    if options.phases is not None:
        return _from_list(table, options, options.phases, x, listed)
    if options.phase_column is not None:
        phase: int | None = named_column(table, options.phase_column, "--phase-column")
    else:
        if header := header_phases(table, options, x):
            return _from_header(table, header, named)
        phase = usual_column(table, "phase", "--phase-column", x)
    if phase is not None:
        return _from_column(table, options, x, phase)
    angle = named()
    if angle is None:
        raise QhtError(
            f"{table.name}: no phases found: {contents(table)}, and its name holds no angle such as 30deg. Use "
            "--x-column and --phase-column for a column of phases, --phase-file for a file of them, --phases for one "
            "phase per file or column, --piezo-column for a piezo's voltage, or "
            "--phases none for phase-averaged data."
        )
    return ColumnChoice([_quadrature(table, options, x)], "the file's name", phases=[angle])


def _from_column(table: LabTable, options: ReadOptions, x: int | None, phase: int) -> ColumnChoice:
    if x == phase:
        raise QhtError(f"{table.name}: {title(table, phase)} cannot hold both x and the phase. Choose two columns.")
    unit = phase_unit(table.name, table.columns[phase], options)
    origin = f"{title(table, phase)}, in {unit or 'radians, since no unit is given'}"
    return ColumnChoice([_quadrature(table, options, x, [phase])], origin, phase, unit, assumed_radians=unit is None)


def _from_header(table: LabTable, header: ColumnChoice, named: Callable[[], float | None]) -> ColumnChoice:
    if (
        header.phases
        and len(header.x) == 1
        and (angle := named()) is not None
        and abs(angle - header.phases[0]) > SAME_ANGLE
    ):
        raise QhtError(
            f"{table.name}: the angle in the name is not the one in the file. Give the phases with --phases."
        )
    return header


def _from_list(
    table: LabTable, options: ReadOptions, phases: Sequence[float], x: int | None, listed: float | None
) -> ColumnChoice:
    if listed is not None:
        return ColumnChoice(
            [_quadrature(table, options, x)], "--phases, in the order of the files' names", phases=[listed]
        )
    columns = measured_columns(table) if x is None else [x]
    if x is None and len(columns) != len(phases):
        columns = _without_references(table, options, columns)
    if len(columns) != len(phases):
        raise QhtError(
            f"{table.name}: --phases gives {len(phases):,} phase{'s' if len(phases) > 1 else ''}, which is neither "
            f"the number of files nor that of this file's columns of samples ({len(columns):,}). Give one for each "
            f"file or column of the signal, and keep other columns out with {options.x_option}: {contents(table)}."
        )
    return ColumnChoice(columns, "--phases, in the order of the columns", phases=phases)


def _without_references(table: LabTable, options: ReadOptions, columns: Sequence[int]) -> list[int]:
    references = [lookup_column(table, name) for name in options.reference_columns]
    return [column for column in columns if column not in references]


def _with_monitors(table: LabTable, options: ReadOptions, x: int | None) -> ColumnChoice:
    columns = {kind: named_column(table, name, f"--{kind}-column") for kind, name in options.monitors.items()}
    if len({x, *columns.values()}) <= len(columns):
        raise QhtError(f"{table.name}: one column is named for two things: {contents(table)}. Give each its own.")
    origin = "none yet; " + ", ".join(f"the {kind} is {title(table, column)}" for kind, column in columns.items())
    return ColumnChoice([_quadrature(table, options, x, list(columns.values()))], origin, monitors=columns)


def _without_phases(table: LabTable, options: ReadOptions, x: int | None) -> Sequence[int]:
    """Every column of a wide table, or else the one column of quadratures."""
    several = sum(column.numeric for column in table.columns) > 1
    if x is None and options.signal_column is not None and several:
        x = lookup_column(table, options.signal_column)
    if x is None:
        columns = measured_columns(table)
        many_unnamed = len(columns) > NARROW and not any(table.columns[n].meaning.name for n in columns)
        listed = len(columns) == len(options.phases or ())
        by_angle = all(_has_phase(table.columns[n]) for n in columns) and not _are_channels(table, columns)
        if len(columns) > 1 and (many_unnamed or listed or by_angle):
            return columns
    taken = [lookup_column(table, name) for name in options.not_signal] if several else []
    return [_quadrature(table, options, x, taken)]


def _are_channels(table: LabTable, columns: Sequence[int]) -> bool:
    """Whether numbers over the columns are an oscilloscope's channels, as in `x-axis,1,2`, and so no angles."""
    labels = [table.columns[n].label for n in columns]
    if not all(re.fullmatch("[0-8]", label) for label in labels):
        return False
    in_volts = "0" not in labels and all(table.columns[n].unit for n in columns)
    # pandas and R number their columns too, but beside an index that counts the rows, and not beside a time.
    return in_volts or (0 not in columns and is_axis(table, 0) and not (np.diff(table.preview(0)) == 1).all())


def _quadrature(table: LabTable, options: ReadOptions, given: int | None, taken: Sequence[int | None] = ()) -> int:
    """The one column of quadratures: the `given` one, one with a usual name, or the only measured one not `taken`."""
    if given is not None:
        return given
    x = usual_column(table, "x", options.x_option, *taken)
    if x is not None and not rises_steadily(table.preview(x)) and not is_axis(table, x):
        return x
    others = [column for column in measured_columns(table) if column not in (*taken, x)]
    if 1 < len(others) <= NARROW:
        others = [n for n in others if not is_setting(table, n) and not is_axis(table, n)] or others
    unread = [n for n, column in enumerate(table.columns) if not column.numeric and n not in taken]
    if isinstance(table, SeriesTable) and x is None:  # What cannot be read, such as a MATLAB table, may be the one.
        others += [n for n in unread if not len(table.preview(n))]
    if x is not None and not others:
        return x
    # A column in which most cells are bad is read all the same, so that the first of them is named.
    others = others or [n for n in unread if np.isfinite(table.preview(n)).any()]
    # Beside an even x, one column of noise is an instrument's record. Else x may be sorted samples, or a curve's axis.
    if x is not None and (not is_axis(table, x) or (len(others) == 1 and is_smooth(table, others[0]))):
        raise QhtError(
            f"{table.name}: {title(table, x)} rises steadily, like a time axis and unlike a quadrature. "
            f"Say which column has the quadratures with {options.x_option}: {contents(table)}."
        )
    if len(others) != 1:
        beside_time = len(others) > 1 and is_axis(table, 0)
        raise QhtError(
            f"{table.name}: it is not clear which {'channel' if beside_time else 'column'} has the quadratures: "
            f"{contents(table)}. Choose one with {options.x_option}, by name or by position."
        )
    return others[0]


def _refuse_axis(table: LabTable, options: ReadOptions, column: int) -> None:
    if is_axis(table, column):
        counts = (np.diff(table.preview(column)) == 1).all()
        found = "only counts the rows" if counts else "advances evenly, like a time axis and unlike a quadrature"
        raise QhtError(
            f"{table.name}: {title(table, column)} {found}. Choose the quadratures with {options.x_option}, whose "
            f"positions count from 1: {contents(table)}."
        )


def header_phases(table: LabTable, options: ReadOptions, only: int | None) -> ColumnChoice | None:
    """The angles in a wide table's header, or None if the table is not wide. `only` keeps just that column."""
    chosen = _angle_columns(table)
    if not chosen or (only is not None and only not in chosen):
        return None
    columns = [table.columns[index] for index in chosen]
    rest = [] if only is not None else sorted(set(measured_columns(table)) - set(chosen))
    if rest := _without_references(table, options, rest):
        raise QhtError(
            f"{table.name}: {title(table, chosen[0])} has an angle in its name, but {title(table, rest[0])} has none. "
            "If that is the vacuum, give this file as --vacuum and name it with --vacuum-column. If it is signal, give "
            "one phase for each column with --phases. Or choose one column with --x-column."
        )
    try:
        angles = angles_in([column.label if column.phase is None else "" for column in columns])
    except QhtError as error:
        raise QhtError(f"{table.name}: the column {error}") from error
    _refuse_column_numbers(table, chosen, options)
    found = [
        _column_phase(table, column, angle, angles, options) for column, angle in zip(columns, angles, strict=True)
    ]
    if only is None:
        _refuse_other_quantities(table, columns, [phase for phase, _ in found])
    kept = [n for n, column in enumerate(chosen) if only in (None, column)]
    assumed = any(found[n][1] for n in kept)
    origin = "the file's own angles" + (", in radians, since no unit is given" if assumed else "")
    return ColumnChoice([chosen[n] for n in kept], origin, phases=[found[n][0] for n in kept], assumed_radians=assumed)


def _angle_columns(table: LabTable) -> list[int]:
    chosen = [n for n, column in enumerate(table.columns) if column.numeric and _has_phase(column)]
    phase_columns = [n for n, column in enumerate(table.columns) if column.meaning.role == "phase"]
    # "phase" in the corner of the table says what the header holds. Anywhere else it heads a column of phases.
    if phase_columns and (phase_columns != [0] or len(chosen) < 2):
        return []
    if len(chosen) == 1 and (column := table.columns[chosen[0]]).phase is None:
        # One bare number is a name or a count, and one angle among other words may be a title about anything.
        words = without_angle(column.label)
        return chosen if has_angle(column.label) and (not words or meaning(words).role != "unknown") else []
    if len({without_angle(table.columns[n].label) for n in chosen}) > 1:  # as in t_0deg, x_0deg, t_30deg, x_30deg
        return sorted(set(chosen) & set(measured_columns(table)))
    return chosen


def _refuse_other_quantities(table: LabTable, columns: Sequence[Column], phases: Sequence[float]) -> None:
    """Refuse columns such as x_30deg and power_30deg, which share an angle but are not named alike."""
    first: dict[float, str] = {}
    for column, phase in zip(columns, phases, strict=True):
        if without_angle(other := first.setdefault(phase, column.label)) != without_angle(column.label):
            raise QhtError(
                f'{table.name}: "{other}" and "{column.label}" have the same angle, and may not both be quadratures. '
                "Choose one column with --x-column, or save the quadratures by themselves."
            )


def _has_phase(column: Column) -> bool:
    labelled = column.named and (has_angle(column.label) or bare_angle(column.label) is not None)
    return column.phase is not None or labelled


def _refuse_column_numbers(table: LabTable, chosen: Sequence[int], options: ReadOptions) -> None:
    """Refuse a header 0, 1, 2, … or 1, 2, 3, …, which would otherwise pass for radians."""
    numbers = [bare_angle(table.columns[n].label) for n in chosen]
    counted = numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1)))
    if options.phase_unit is None and (counted or (is_axis(table, 0) and _are_channels(table, chosen))):
        raise QhtError(
            f"{table.name}: the header only numbers the columns. Use --phases for one phase per column, "
            "or --x-column and --phase-column for a column of phases."
        )


def _column_phase(
    table: LabTable, column: Column, angle: float | None, angles: Sequence[float | None], options: ReadOptions
) -> tuple[float, bool]:
    """The column's phase in radians, and whether that unit is only assumed."""
    if column.phase is not None:
        return column.phase, not column.phase_has_unit
    if angle is not None:
        return angle, False
    options.heed("phase_unit")
    number = bare_angle(column.label) or 0.0
    # The unit may stand in a row of units, or once in the corner of the table, as in "phase (deg)".
    units = [options.phase_unit, column.meaning.unit, table.columns[0].meaning.unit]
    unit = next((unit for unit in units if unit in RADIANS_PER), None)
    if unit is None and number and any(other is not None for other in angles):
        raise QhtError(f'{table.name}: the angle "{column.label}" has no unit, unlike the others. Pass --phase-unit.')
    return number * RADIANS_PER[unit or "rad"], unit is None and number != 0
