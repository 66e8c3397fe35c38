"""Which columns of a table hold the quadratures, and where their phases come from.

A *long* table has one column of quadratures and one of phases. A *wide* table has one column for each phase, with the
angle in its header or in --phases. A file with a single column may have its angle in its name.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.names import RADIANS_PER, angles_in, bare_angle, has_angle, meaning, without_angle
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import SAME_ANGLE, phase_unit
from qhtcli.lab.table import (
    NARROW,
    Column,
    LabTable,
    contents,
    lookup_column,
    measured_columns,
    named_column,
    rises_steadily,
    title,
    usual_column,
)

_COUNTED_ROWS = 20
"""So many steps of exactly 1 are a count of the rows: a converter's noise never gives them by chance."""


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


def choose_columns(
    table: LabTable, options: ReadOptions, listed: float | None, named: Callable[[], float | None]
) -> ColumnChoice:
    """Choose by the options first, then by the header, and last by the file's name. Refuse rather than guess.

    listed: this file's entry in --phases, if that has one for each file. named: gives the angle in the file's name, or
    None. It is called only when needed, since it refuses an ambiguous name.
    """
    x = None if options.x_column is None else named_column(table, options.x_column, options.x_option)
    if options.phase_averaged:
        return ColumnChoice(_without_phases(table, options, x), "none (phase-averaged)")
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
            "--x-column and --phase-column for a column of phases, --phases for one phase per file or column, or "
            "--phases none for phase-averaged data."
        )
    return ColumnChoice([_quadrature(table, options, x)], "the file's name", phases=[angle])


def _from_column(table: LabTable, options: ReadOptions, x: int | None, phase: int) -> ColumnChoice:
    if x == phase:
        raise QhtError(f"{table.name}: {title(table, phase)} cannot hold both x and the phase. Choose two columns.")
    unit = phase_unit(table.name, table.columns[phase], options)
    origin = f"{title(table, phase)}, in {unit or 'radians, since no unit is given'}"
    return ColumnChoice([_quadrature(table, options, x, phase)], origin, phase, unit, assumed_radians=unit is None)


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
    if len(columns) != len(phases):
        raise QhtError(
            f"{table.name}: --phases gives {len(phases):,} phase{'s' * (len(phases) > 1)}, which is neither the number "
            f"of files nor that of this file's columns of samples ({len(columns):,}). Give one for each file or column."
        )
    return ColumnChoice(columns, "--phases, in the order of the columns", phases=phases)


def _without_phases(table: LabTable, options: ReadOptions, x: int | None) -> Sequence[int]:
    """Every column of a wide table, or else the one column of quadratures."""
    if x is None and options.signal_column is not None and sum(column.numeric for column in table.columns) > 1:
        x = lookup_column(table, options.signal_column)
    if x is None:
        columns = measured_columns(table)
        many_unnamed = len(columns) > NARROW and not any(table.columns[n].meaning.name for n in columns)
        listed = len(columns) == len(options.phases or ())
        if len(columns) > 1 and (many_unnamed or listed or all(_has_phase(table.columns[n]) for n in columns)):
            return columns
    return [_quadrature(table, options, x)]


def _quadrature(table: LabTable, options: ReadOptions, given: int | None, phase: int | None = None) -> int:
    """The one column of quadratures: the `given` one, one with a usual name, or the only measured one."""
    if given is not None:
        steps = np.diff(np.clip(table.preview(given), -1e300, 1e300))
        if len(steps) >= _COUNTED_ROWS and (steps == 1).all():
            raise QhtError(
                f"{table.name}: {title(table, given)} only counts the rows. Check {options.x_option}, whose positions "
                f"count from 1: {contents(table)}."
            )
        return given
    x = usual_column(table, "x", options.x_option, phase)
    others = [] if x is not None and not rises_steadily(table.preview(x)) else measured_columns(table)
    others = [column for column in others if column not in (phase, x)]
    if x is not None and others:
        raise QhtError(
            f"{table.name}: {title(table, x)} rises steadily, like a time axis and unlike a quadrature. "
            f"Say which column has the quadratures with {options.x_option}: {contents(table)}."
        )
    if x is None and len(others) != 1:
        raise QhtError(
            f"{table.name}: it is not clear which column has the quadratures: {contents(table)}. "
            f"Choose one with {options.x_option}, by name or by position."
        )
    return others[0] if x is None else x


def header_phases(table: LabTable, options: ReadOptions, only: int | None) -> ColumnChoice | None:
    """The angles in a wide table's header, or None if the table is not wide. `only` keeps just that column."""
    chosen = _angle_columns(table)
    if not chosen or (only is not None and only not in chosen):
        return None
    columns = [table.columns[index] for index in chosen]
    if only is None and (rest := sorted(set(measured_columns(table)) - set(chosen))):
        raise QhtError(
            f"{table.name}: {title(table, chosen[0])} has an angle in its name, but {title(table, rest[0])} has none. "
            "Give one phase for each column with --phases, or choose one column with --x-column."
        )
    try:
        angles = angles_in([column.label if column.phase is None else "" for column in columns])
    except QhtError as error:
        raise QhtError(f"{table.name}: the column {error}") from error
    _refuse_column_numbers(table, columns, options)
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


def _refuse_column_numbers(table: LabTable, columns: Sequence[Column], options: ReadOptions) -> None:
    """Refuse a header 0, 1, 2, … or 1, 2, 3, …, which would otherwise pass for radians."""
    numbers = [bare_angle(column.label) for column in columns]
    if options.phase_unit is None and numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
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
    number = bare_angle(column.label) or 0.0
    # The unit may stand in a row of units, or once in the corner of the table, as in "phase (deg)".
    units = [options.phase_unit, column.meaning.unit, table.columns[0].meaning.unit]
    unit = next((unit for unit in units if unit in RADIANS_PER), None)
    if unit is None and number and any(other is not None for other in angles):
        raise QhtError(f'{table.name}: the angle "{column.label}" has no unit, unlike the others. Pass --phase-unit.')
    return number * RADIANS_PER[unit or "rad"], unit is None and number != 0
