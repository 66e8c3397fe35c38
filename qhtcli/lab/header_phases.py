"""The phases of a wide table, which stand over its columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from qhtcli.errors import QhtError
from qhtcli.lab.columns import measured_columns, title
from qhtcli.lab.labels import RADIANS_PER, meaning
from qhtcli.lab.named_angles import angles_in, bare_angle, has_angle, without_angle
from qhtcli.lab.request import Request
from qhtcli.lab.table import Column, Table


@dataclass(frozen=True)
class HeaderPhases:
    columns: Sequence[int]
    phases: Sequence[float]
    assumed_radians: bool


def labelled_by_angle(table: Table, columns: Sequence[int]) -> bool:
    return all(_has_phase(table.columns[column]) for column in columns)


def header_phases(table: Table, request: Request, only: int | None) -> HeaderPhases | None:
    """The columns that have an angle, or None if the table is not of that kind."""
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
    _refuse_column_numbers(table, columns, request)
    found = [_phase(table, column, angle, angles, request) for column, angle in zip(columns, angles, strict=True)]
    if only is None:
        _refuse_other_quantities(table, columns, [phase for phase, _ in found])
    kept = [n for n, column in enumerate(chosen) if only in (None, column)]
    return HeaderPhases([chosen[n] for n in kept], [found[n][0] for n in kept], any(found[n][1] for n in kept))


def _angle_columns(table: Table) -> list[int]:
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


def _refuse_other_quantities(table: Table, columns: Sequence[Column], phases: Sequence[float]) -> None:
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


def _refuse_column_numbers(table: Table, columns: Sequence[Column], request: Request) -> None:
    numbers = [bare_angle(column.label) for column in columns]
    if request.phase_unit is None and numbers in (list(range(len(numbers))), list(range(1, len(numbers) + 1))):
        raise QhtError(
            f"{table.name}: the header only numbers the columns. Use --phases for one phase per column, "
            "or --x-column and --phase-column for a column of phases."
        )


def _phase(
    table: Table, column: Column, angle: float | None, angles: Sequence[float | None], request: Request
) -> tuple[float, bool]:
    """The column's phase in radians, and whether that unit is only assumed."""
    if column.phase is not None:
        return column.phase, not column.phase_has_unit
    if angle is not None:
        return angle, False
    number = bare_angle(column.label) or 0.0
    # The unit may stand in a row of units, or once in the corner of the table, as in "phase (deg)".
    units = [request.phase_unit, column.meaning.unit, table.columns[0].meaning.unit]
    unit = next((unit for unit in units if unit in RADIANS_PER), None)
    if unit is None and number and any(other is not None for other in angles):
        raise QhtError(f'{table.name}: the angle "{column.label}" has no unit, unlike the others. Pass --phase-unit.')
    return number * RADIANS_PER[unit or "rad"], unit is None and number != 0
