"""Which columns of a table hold the quadratures, and where their phases come from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.columns import contents, lookup_column, measured_columns, named_column, title, usual_column
from qhtcli.lab.header_phases import HeaderPhases, header_phases, labelled_by_angle
from qhtcli.lab.phase_units import phase_unit
from qhtcli.lab.request import Request
from qhtcli.lab.table import NARROW, Table, counts_up


@dataclass(frozen=True)
class Layout:
    """A long table has a `phase_column`. Any other has one of `phases` for each of `x`, unless it is phase-averaged."""

    x: Sequence[int]
    origin: str
    """Where the phases came from, in words."""
    phase_column: int | None = None
    phase_unit: str | None = None
    phases: Sequence[float] | None = None
    assumed_radians: bool = False


def find_layout(table: Table, request: Request, listed: float | None, named: Callable[[], float | None]) -> Layout:
    """`listed` is the file's own entry in --phases, if that has one for each file. `named` reads the file's name."""
    x = None if request.x_column is None else named_column(table, request.x_column, request.x_option)
    if request.phase_averaged:
        return Layout(_without_phases(table, request, x), "none (phase-averaged)")
    if request.phases is not None:
        return _from_list(table, request, request.phases, x, listed)
    if request.phase_column is not None:
        phase: int | None = named_column(table, request.phase_column, "--phase-column")
    else:
        header = header_phases(table, request, x)
        if header:
            return _from_header(table, header, named)
        phase = usual_column(table, "phase", "--phase-column", x)
    if phase is not None:
        return _from_column(table, request, x, phase)
    angle = named()
    if angle is None:
        raise QhtError(
            f"{table.name}: no phases found: {contents(table)}, and its name holds no angle such as 30deg. Use "
            "--x-column and --phase-column for a column of phases, --phases for one phase per file or column, or "
            "--phases none for phase-averaged data."
        )
    return Layout([_quadrature(table, request, x)], "the file's name", phases=[angle])


def _from_column(table: Table, request: Request, x: int | None, phase: int) -> Layout:
    if x == phase:
        raise QhtError(f"{table.name}: {title(table, phase)} cannot hold both x and the phase. Choose two columns.")
    unit = phase_unit(table.name, table.columns[phase], request)
    origin = f"{title(table, phase)}, in {unit or 'radians, since no unit is given'}"
    return Layout([_quadrature(table, request, x, phase)], origin, phase, unit, assumed_radians=unit is None)


def _from_header(table: Table, header: HeaderPhases, named: Callable[[], float | None]) -> Layout:
    if len(header.columns) == 1 and (angle := named()) is not None and abs(angle - header.phases[0]) > 1e-3:
        raise QhtError(
            f"{table.name}: the angle in the name is not the one in the file. Give the phases with --phases."
        )
    origin = "the file's own angles" + (", in radians, since no unit is given" if header.assumed_radians else "")
    return Layout(header.columns, origin, phases=header.phases, assumed_radians=header.assumed_radians)


def _from_list(table: Table, request: Request, phases: Sequence[float], x: int | None, listed: float | None) -> Layout:
    if listed is not None:
        return Layout([_quadrature(table, request, x)], "--phases, in the order of the files' names", phases=[listed])
    columns = measured_columns(table) if x is None else [x]
    if len(columns) != len(phases):
        raise QhtError(
            f"{table.name}: --phases gives {len(phases):,} phase{'s' * (len(phases) > 1)}, which is neither the number "
            f"of files nor that of this file's columns of samples ({len(columns):,}). Give one for each file or column."
        )
    return Layout(columns, "--phases, in the order of the columns", phases=phases)


def _without_phases(table: Table, request: Request, x: int | None) -> Sequence[int]:
    """Every column of a wide table, or else the one column of quadratures."""
    if x is None and request.like_column is not None and sum(column.numeric for column in table.columns) > 1:
        x = lookup_column(table, request.like_column)
    if x is None:
        columns = measured_columns(table)
        many_unnamed = len(columns) > NARROW and not any(table.columns[n].meaning.name for n in columns)
        listed = len(columns) == len(request.phases or ())
        if len(columns) > 1 and (many_unnamed or listed or labelled_by_angle(table, columns)):
            return columns
    return [_quadrature(table, request, x)]


def _quadrature(table: Table, request: Request, given: int | None, phase: int | None = None) -> int:
    if given is not None:
        steps = np.diff(np.clip(table.preview(given), -1e300, 1e300))
        if len(steps) >= 20 and (steps == 1).all():
            raise QhtError(
                f"{table.name}: {title(table, given)} only counts the rows. Check {request.x_option}, whose positions "
                f"count from 1: {contents(table)}."
            )
        return given
    x = usual_column(table, "x", request.x_option, phase)
    others = [] if x is not None and not counts_up(table.preview(x)) else measured_columns(table)
    others = [column for column in others if column not in (phase, x)]
    if x is not None and others:
        raise QhtError(
            f"{table.name}: {title(table, x)} rises steadily, like a time axis and unlike a quadrature. "
            f"Say which column has the quadratures with {request.x_option}: {contents(table)}."
        )
    if x is None and len(others) != 1:
        raise QhtError(
            f"{table.name}: it is not clear which column has the quadratures: {contents(table)}. "
            f"Choose one with {request.x_option}, by name or by position."
        )
    return others[0] if x is None else x
