"""Picking the quadratures and their phases among the arrays of a file."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.files.lab.arrays import Array, describe, flat_series, read_array, split_matrix, vector_series
from qhtcli.files.lab.columns import find_column, listing
from qhtcli.files.lab.lab_file import LabFile
from qhtcli.files.lab.labels import RADIANS_PER
from qhtcli.files.lab.phase_units import phase_unit
from qhtcli.files.lab.request import Request
from qhtcli.files.lab.table import Series, SeriesTable, Table


def array_table(file: LabFile, form: str, arrays: Sequence[Array], request: Request) -> tuple[Table, Request]:
    """The table, and what is left of the request once the arrays that it names have been picked."""
    arrays = [array for array in arrays if array.dtype.kind in "iufc" and array.size]
    if not arrays:
        raise QhtError(f"{file} holds no numbers. Save the samples as an array of real numbers.")
    names = [request.x_column, request.phase_column]
    by_column = [match[1] for name in names if name and (match := re.fullmatch(r"(.+):[0-9]+", name))]
    phases = _pick(file, arrays, request.phase_column, "phase")
    if request.phase_averaged or request.phases is not None or by_column:
        phases = None
    others = [array for array in arrays if array is not phases and (array.size > 1 or len(arrays) == 1)]
    values = _pick(file, others, by_column[0] if by_column else request.x_column, "x")
    if request.x_column is None and request.like_column is not None:
        values = _pick(file, others, request.like_column, "x") or values
    values = values or (others[0] if len(others) == 1 else None)
    if values and phases and (len(values.sides) > 1 or phases.size == 1):
        series = _with_phases(file, values, phases, request)
        return SeriesTable(str(file), form, series), replace(request, x_column=None, phase_column=None)
    if values and len(values.sides) > 1:
        if request.x_column and not by_column and not request.x_column.isdigit():
            request = replace(request, x_column=None)
        series = split_matrix(file, values, len(request.phases or ()) or None, request)
        vectors = [vector_series(file, array) for array in arrays if by_column and len(array.sides) == 1]
        return SeriesTable(str(file), f"{form}, {describe(values)}", series + vectors), request
    vectors = [
        vector_series(file, array) for array in arrays if len(array.sides) < 2 and (array.sides or len(arrays) == 1)
    ]
    if not vectors or (values is None and request.x_column is None and len(vectors) < len(others)):
        raise QhtError(
            f"{file} holds the arrays {listing([describe(array) for array in arrays])}. "
            f"Say which has the quadratures with {request.x_option}."
        )
    return SeriesTable(str(file), form, vectors), request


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
    angles = np.concatenate(list(read_array(file, phases)))
    if len(angles) != len(series) or not np.isfinite(angles).all():
        raise QhtError(f"{file}: {describe(phases)} must hold one finite phase for each series of {describe(values)}.")
    unit = phase_unit(str(file), phases.column, request)
    angles = angles * RADIANS_PER[unit or "rad"]
    return [
        replace(one, column=replace(one.column, phase=float(angle), phase_has_unit=unit is not None))
        for one, angle in zip(series, angles, strict=True)
    ]
