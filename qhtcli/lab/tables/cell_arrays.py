"""MATLAB's cell arrays and arrays of structs, in which each element is a series.

The readers list the elements one by one, as `data{2}` and `run{2}/x`. The names `data` and `run/x` stand for them all.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.arrays import StoredArray, describe, vector_series
from qhtcli.lab.tables.table import CELL, Column, Series, find_column


def join_cells(file: InputFile, arrays: Sequence[StoredArray], options: ReadOptions) -> list[StoredArray]:
    """The arrays, with one vector in place of the cells that are meant as a whole.

    Cells may hold different things. So they must be chosen, have a usual name, or be all that stands beside the phases.
    """
    groups: dict[str, dict[int, StoredArray]] = {}
    for array in arrays:
        if match := CELL.fullmatch(array.column.label):
            groups.setdefault(match[1] + match[3], {})[int(match[2])] = array
    names = [*options.column_names, *filter(None, [None if options.x_column else options.signal_column])]
    if not groups or any(re.search(r"^[0-9]+$|[:\]][0-9]*$", name) for name in names):  # a position, or an index
        return list(arrays)
    wholes = [_joined(label, cells) for label, cells in groups.items()]
    found = [array for array in arrays if not CELL.fullmatch(array.column.label)]
    named = {name: find_column(str(file), [array.column for array in (*wholes, *found)], name) for name in names}
    if any("{" in name and index is None for name, index in named.items()):  # a single cell
        return list(arrays)
    roles = [array.column.meaning.role for array in (*wholes, *found) if array.size > 1]
    is_alone = len(roles) == 2 and ("phase" in roles or options.phase_column is not None)
    for index, whole in enumerate(wholes):
        is_meant = index in named.values() or is_alone or whole.column.meaning.role in ("x", "phase")
        found += [whole] if is_meant else whole.cells.values()
    places = {array.column.label: place for place, array in enumerate(arrays)}
    return sorted(found, key=lambda array: places[next(iter(array.cells.values()), array).column.label])


def _joined(label: str, cells: Mapping[int, StoredArray]) -> StoredArray:
    parts = list(cells.values())
    size, dtype = sum(part.size for part in parts), np.result_type(*{part.dtype for part in parts})
    column = Column(label, numeric=dtype.kind != "b")
    return StoredArray(column, (size,), dtype, lambda: chain.from_iterable(p.pieces() for p in parts), cells=cells)


def cells_as_rows(file: InputFile, arrays: Sequence[StoredArray], name: str) -> StoredArray | None:
    """The cell array of this name as a matrix, if it has a vector of the same length in each cell."""
    for whole in join_cells(file, arrays, ReadOptions(x_column=name)):
        shapes = {cell.sides for cell in whole.cells.values()}
        if whole.column.label == name and len(shapes) == 1 and len(sides := shapes.pop()) == 1:
            return replace(whole, shape=(len(whole.cells), *sides), cells={})
    return None


def cell_series(file: InputFile, whole: StoredArray) -> list[Series]:
    """A series for each cell. Cells of one number each are a single series."""
    for cell in whole.cells.values():
        if len(cell.sides) > 1:
            raise QhtError(f"{file}: {describe(cell)} is a matrix. Choose one cell, or save a vector in each.")
    if whole.size == len(whole.cells):
        return [vector_series(file, whole)]
    return [
        vector_series(file, replace(cell, column=Column(cell.column.label, whole.column.meaning.unit, named=False)))
        for cell in whole.cells.values()
    ]


def matching_cells(file: InputFile, values: StoredArray, beside: StoredArray) -> StoredArray:
    """Of the cells `beside` those of the values, such as their phases, the ones that go with a cell that is filled."""
    if not beside.cells:
        return beside
    is_nested_alike = beside.column.label.startswith(values.column.label.rpartition("}")[0])
    cells = {number: beside.cells[number] for number in values.cells if number in beside.cells and is_nested_alike}
    sizes = [cell.size for cell in cells.values()]
    if sizes not in ([1] * len(values.cells), [cell.size for cell in values.cells.values()]):
        raise QhtError(
            f"{file}: the cells of {beside.column.label} do not fit those of {values.column.label}. Give each cell one "
            "number, or one for each of its values."
        )
    return _joined(beside.column.label, cells)
