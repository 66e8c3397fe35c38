"""Picking the quadratures and their phases among the arrays of a file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.arrays import Array, describe, flat_series, read_array, split_matrix, vector_series
from qhtcli.lab.columns import find_column, listing
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.labels import RADIANS_PER
from qhtcli.lab.leading_angles import label_by_leading_angles
from qhtcli.lab.phase_units import phase_unit
from qhtcli.lab.request import Request
from qhtcli.lab.table import NARROW, Series, SeriesTable, Table


def array_table(file: LabFile, form: str, arrays: Sequence[Array], request: Request) -> tuple[Table, Request]:
    """The table, and what is left of the request once the arrays that it names have been picked."""
    arrays = [array for array in arrays if array.dtype.kind in "iufc" and array.size]
    if not arrays:
        raise QhtError(f"{file} holds no numbers. Save the samples as an array of real numbers.")
    # An option such as data:2 names a column of a matrix.
    options = (request.x_column or "", request.phase_column or "")
    matrix = next((match[1] for name in options if (match := re.fullmatch(r"(.+):[0-9]+", name))), None)
    phases = None if matrix else _pick(file, arrays, request.phase_column, "phase")
    others = [array for array in arrays if array is not phases and (array.size > 1 or len(arrays) == 1)]
    name = matrix or request.x_column
    chosen = (None if name else _pick(file, others, request.like_column, "x")) or _pick(file, others, name, "x")
    values = chosen or (others[0] if len(others) == 1 else None)
    settled = replace(request, x_column=None, phase_column=None, like_column=None)
    wanted = not request.phase_averaged and request.phases is None and (chosen or name is None)
    if values and phases and wanted and (len(values.sides) > 1 or len(phases.sides) != 1):
        return SeriesTable(str(file), form, _with_phases(file, values, phases, request)), settled
    if chosen and len(chosen.sides) > 1 and request.phase_averaged and not matrix:
        return SeriesTable(str(file), form, [flat_series(file, chosen, chosen.column.label)]), settled
    if values and len(values.sides) > 1:
        series = split_matrix(file, values, len(request.phases or ()) or None, request)
        series = label_by_leading_angles(series, request)
        series += [vector_series(file, array) for array in arrays if matrix and len(array.sides) == 1]
        request = replace(request, x_column=None) if chosen and not matrix else request
        return SeriesTable(str(file), f"{form}, {describe(values)}", series), request
    return SeriesTable(str(file), form, _vectors(file, arrays, values is not None, request)), request


def _vectors(file: LabFile, arrays: Sequence[Array], found: bool, request: Request) -> list[Series]:
    """The vectors as columns, unless the quadratures may as well be in a matrix beside them."""
    vectors = [array for array in arrays if len(array.sides) == 1 or len(arrays) == 1]
    has_matrix = any(len(array.sides) > 1 for array in arrays)
    if not vectors or (has_matrix and not found and request.x_column is None):
        raise QhtError(
            f"{file} holds the arrays {listing([describe(array) for array in arrays])}. "
            f"Say which has the quadratures with {request.x_option}."
        )
    return [vector_series(file, array) for array in vectors]


def _pick(file: LabFile, arrays: Sequence[Array], name: str | None, role: str) -> Array | None:
    """The array of this name, or the only one whose name says that it has this role."""
    if name is not None:
        index = None if name.isdigit() else find_column(str(file), [array.column for array in arrays], name)
        return None if index is None else arrays[index]
    found = [array for array in arrays if array.column.meaning.role == role]
    return found[0] if len(found) == 1 else None


def _with_phases(file: LabFile, values: Array, phases: Array, request: Request) -> list[Series]:
    """x beside phases of the same shape, or with one phase for each of its rows or columns, or one for all."""
    if phases.size > 1 and phases.sides == values.sides:
        return [flat_series(file, values, "x"), flat_series(file, phases, "phase")]
    if len(phases.sides) > 1 or (phases.size not in (1, *values.sides)):
        raise QhtError(
            f"{file}: the phases {describe(phases)} do not fit the values {describe(values)}. "
            "Give one phase for each value, row or column."
        )
    series = (
        split_matrix(file, values, phases.size, request) if len(values.sides) > 1 else [vector_series(file, values)]
    )
    if len(series) > series[0].size <= NARROW and request.series is None:
        raise QhtError(
            f"{file}: {describe(values)} has {series[0].size} values for each phase, perhaps of different things. "
            f"Choose one, as in --x-column {values.column.label}:1, or pass --series if they are all quadratures."
        )
    angles = np.concatenate(list(read_array(file, phases)))
    if len(angles) != len(series) or not np.isfinite(angles).all():
        raise QhtError(f"{file}: {describe(phases)} must hold one finite phase for each series of {describe(values)}.")
    unit = phase_unit(str(file), phases.column, request)
    angles = angles * RADIANS_PER[unit or "rad"]
    return [
        replace(one, column=replace(one.column, phase=float(angle), phase_has_unit=unit is not None))
        for one, angle in zip(series, angles, strict=True)
    ]
