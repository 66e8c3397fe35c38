"""Which of a file's arrays hold the quadratures and which their phases, made into a table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import RADIANS_PER
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import phase_unit
from qhtcli.lab.tables.arrays import (
    StoredArray,
    describe,
    find_array,
    flat_series,
    joined,
    read_array,
    require_real,
    split_axis,
    split_matrix,
    sweeps,
    vector_series,
)
from qhtcli.lab.tables.cell_arrays import cell_series, join_cells, matching_cells
from qhtcli.lab.tables.indexing import split_index
from qhtcli.lab.tables.levels import refuse_level_array
from qhtcli.lab.tables.not_samples import is_axis
from qhtcli.lab.tables.table import (
    NARROW,
    LabTable,
    Series,
    SeriesTable,
    label_by_leading_angles,
    listing,
    whole_cell_arrays,
)


def _usable(file: InputFile, arrays: Sequence[StoredArray], options: ReadOptions) -> list[StoredArray]:
    """The arrays of numbers. One that the options name with an index is replaced by the parts that they select."""
    arrays = [array for array in arrays if array.dtype.kind in "biufc" and array.size]
    if not arrays:
        raise QhtError(
            f"{file} holds no numbers in an ordinary array. Save the samples as a full array of real numbers, and not "
            "as text, a table, a sparse matrix or another object."
        )
    names = [name for name in dict.fromkeys(options.column_names) if split_index(name)]
    parts = [part for name in names if (part := find_array(file, arrays, name))]
    if options.x_column is None and options.signal_column and split_index(options.signal_column):
        with suppress(QhtError):  # The signal's index need not fit the vacuum.
            parts += filter(None, [find_array(file, arrays, options.signal_column)])
    wholes = {name[0] for part in parts if (name := split_index(part.column.label))}
    replaced = {part.column.label for part in parts} | (wholes | {""} if parts else set()) - set(options.column_names)
    arrays = join_cells(file, [*(array for array in arrays if array.column.label not in replaced), *parts], options)
    return _without_extras(arrays, [*options.column_names, options.signal_column or ""])


def _without_extras(arrays: list[StoredArray], names: Sequence[str]) -> list[StoredArray]:
    """Beside ordinary arrays, leave out settings, and all extras if a position may count a matrix's columns."""
    ordinary = [array for array in arrays if not array.is_extra and array.size > NARROW]
    in_matrix = any(map(str.isdigit, names)) and any(len(array.sides) > 1 for array in ordinary)
    spare = [array.is_extra if in_matrix else array.is_setting and bool(ordinary) for array in arrays]
    return [array for array, is_spare in zip(arrays, spare, strict=True) if not is_spare or array.column.label in names]


def array_table(
    file: InputFile, form: str, arrays: Sequence[StoredArray], options: ReadOptions
) -> tuple[LabTable, ReadOptions]:
    """The arrays that hold the samples, as a table.

    Returns the options too, without the names that have served to pick arrays and mean nothing among the columns.
    """
    arrays = _usable(file, arrays, options)
    # An option such as data:2 names a column of a matrix.
    matrix = next((match[1] for name in options.column_names if (match := re.fullmatch(r"(.+):[0-9]+", name))), None)
    phases = None if matrix else _pick(file, arrays, options.phase_column, "phase")
    monitors = [found for name in options.monitors.values() if not matrix and (found := _pick(file, arrays, name, ""))]
    beside = [phases, *monitors]
    others = [one for one in arrays if all(one is not b for b in beside) and (one.size > 1 or len(arrays) == 1)]
    name = matrix or options.x_column
    chosen = (None if name else _pick(file, others, options.signal_column, "x")) or _pick(file, others, name, "x")
    others = [one for one in others if one.dtype != bool]
    values = chosen or (others[0] if len(others) == 1 else None)
    if values or (others and all(array.dtype.kind == "c" for array in others)):
        require_real(file, values or others[0])
    for array in [values] if values else [one for one in others if len(one.sides) > 1 and name is None]:
        refuse_level_array(file, array, arrays)
    settled = replace(options, x_column=None, phase_column=None, signal_column=None)
    wanted = not options.phase_averaged and options.phases is None and (chosen or name is None)
    if values and values.cells and (chosen or name is None):
        return _cell_table(file, f"{form}, {describe(values)}", values, phases, monitors, options)
    if values and phases and wanted and (len(values.sides) > 1 or len(phases.sides) != 1):
        return SeriesTable(str(file), form, _with_phases(file, values, phases, options)), settled
    if not values or len(values.sides) < 2:
        return SeriesTable(str(file), form, _vectors(file, arrays, values is not None, options)), options
    form = f"{form}, {describe(values)}"
    if monitors and (chosen or name is None):
        series = [_beside_matrix(file, values, array, options) for array in monitors]
        return SeriesTable(str(file), form, [flat_series(file, values, "x", options), *series]), settled
    if len(values.sides) > 2:
        _require_index(file, values, options)
        if options.phases is None or options.phase_averaged:
            return SeriesTable(str(file), form, [flat_series(file, values, values.column.label)]), settled
        return SeriesTable(str(file), form, split_axis(file, values, len(options.phases))), settled
    if chosen and options.phase_averaged and not matrix and not options.has_phase_file and not options.monitors:
        series = sweeps(file, chosen, options)
        if len(series) > NARROW or not any(is_axis(SeriesTable("", "", series), n) for n in range(len(series))):
            return SeriesTable(str(file), form, [joined(chosen, series, chosen.column.label)]), settled
    series = split_matrix(file, values, len(options.phases or ()) or None, options)
    series = label_by_leading_angles(series, options)
    series += [vector_series(file, array) for array in arrays if (matrix or monitors) and len(array.sides) == 1]
    return SeriesTable(str(file), form, series), replace(options, x_column=None) if chosen and not matrix else options


def phase_table(
    file: InputFile, form: str, arrays: Sequence[StoredArray], options: ReadOptions
) -> tuple[LabTable, ReadOptions]:
    """As `array_table`, for a file that is to give the phases alone."""
    arrays = _usable(file, arrays, options)
    named = _pick(file, arrays, options.phase_column, "phase")
    array = named or (arrays[0] if len(arrays) == 1 else None)
    if array is None:
        return SeriesTable(str(file), form, [vector_series(file, one) for one in arrays]), options
    series = split_matrix(file, array, None, options) if len(array.sides) == 2 else [vector_series(file, array)]
    return SeriesTable(str(file), form, series), replace(options, phase_column=None) if named else options


def _cell_table(
    file: InputFile,
    form: str,
    values: StoredArray,
    phases: StoredArray | None,
    monitors: Sequence[StoredArray],
    options: ReadOptions,
) -> tuple[LabTable, ReadOptions]:
    """As `array_table`, for `values` that are the cells of a cell array."""
    series, settled = cell_series(file, values), replace(options, x_column=None, signal_column=None)
    whole = flat_series(file, values, values.column.label)
    if options.monitors:
        series = [whole, *(vector_series(file, matching_cells(file, values, array)) for array in monitors)]
    elif options.phase_averaged:  # Columns that have a phase each are all read.
        settled = replace(settled, phases=(0.0,) * len(series))
    elif phases and options.phases is None:
        phases, settled = matching_cells(file, values, phases), replace(settled, phase_column=None)
        if phases.size == values.size:
            series = [flat_series(file, values, "x"), flat_series(file, phases, "phase")]
        else:
            series = _at_phases(file, values, [whole] if phases.size == 1 else series, phases, options)
    elif len(options.phases or ()) < 2:  # The file is at one phase.
        series = [whole]
    return SeriesTable(str(file), form, series), settled


def _require_index(file: InputFile, array: StoredArray, options: ReadOptions) -> None:
    """Further axes may count different states, such as pump powers, so they are pooled only if an index says so."""
    if not split_index(array.column.label):
        label, first = array.column.label, ",".join("0" * (len(array.shape) - 2))
        raise QhtError(
            f"{file}: the array {describe(array)} has more than two dimensions, which may hold different states. "
            f"Choose a part with a NumPy index, as in {options.x_option} '{label}[{first}]', or pool them all with "
            f"{options.x_option} '{label}[:]'."
        )


def _beside_matrix(file: InputFile, values: StoredArray, array: StoredArray, options: ReadOptions) -> Series:
    """A piezo's voltage or a fringe, for each value of a matrix that is read sweep after sweep."""
    if array.sides == values.sides:
        return flat_series(file, array, array.column.label, options)
    if len(values.sides) != 2 or len(array.sides) != 1 or array.size not in values.sides:
        raise QhtError(f"{file}: {describe(array)} does not fit the values {describe(values)}. Give one for each.")
    repeats = values.size // array.size
    sweep = values.sides[options.series == "rows"] if options.series else max(values.sides)

    def read() -> Iterator[np.ndarray]:
        if array.size == sweep:  # the same in every sweep
            return chain.from_iterable(read_array(file, array) for _ in range(repeats))
        return (np.full(repeats, step) for steps in read_array(file, array) for step in steps)

    return Series(array.column, values.size, read)


def _vectors(file: InputFile, arrays: Sequence[StoredArray], found: bool, options: ReadOptions) -> list[Series]:
    """The vectors as columns, unless the quadratures may as well be in a matrix beside them."""
    vectors = [array for array in arrays if len(array.sides) == 1 or len(arrays) == 1]
    has_matrix = any(len(array.sides) > 1 for array in arrays)
    if not vectors or (has_matrix and not found and options.x_column is None):
        raise QhtError(
            f"{file} holds the arrays {listing([describe(array) for array in arrays])}"
            f"{whole_cell_arrays([array.column for array in arrays])}. "
            f"Say which has the quadratures with {options.x_option}."
        )
    return [vector_series(file, array) for array in vectors]


def _pick(file: InputFile, arrays: Sequence[StoredArray], name: str | None, role: str) -> StoredArray | None:
    """The array of this name, or the only one whose name says that it has this role."""
    if name is not None:
        return find_array(file, arrays, name)
    found = [array for array in arrays if array.column.meaning.role == role]
    return found[0] if len(found) == 1 else None


def _with_phases(file: InputFile, values: StoredArray, phases: StoredArray, options: ReadOptions) -> list[Series]:
    """The series of `values`, given `phases` with one for each value, for each row or column, or for all."""
    if phases.size > 1 and phases.sides == values.sides:
        return [flat_series(file, values, "x", options), flat_series(file, phases, "phase", options)]
    if len(phases.sides) > 1 or (phases.size not in (1, *values.sides)):
        raise QhtError(
            f"{file}: the phases {describe(phases)} do not fit the values {describe(values)}. Give one phase for each "
            f"value, row or column. An index chooses a part of either, as in --phase-column '{phases.column.label}[0]'."
        )
    if len(values.sides) > 2:
        _require_index(file, values, options)
    if len(values.sides) < 2 or (len(values.sides) > 2 and phases.size == 1):
        series = [vector_series(file, values)]
    elif len(values.sides) == 2:
        series = split_matrix(file, values, phases.size, options)
    else:
        series = split_axis(file, values, phases.size)
    if len(series) > series[0].size <= NARROW and options.series is None:
        raise QhtError(
            f"{file}: {describe(values)} has {series[0].size} values for each phase, perhaps of different things. "
            f"Choose one, as in --x-column {values.column.label}:1, or pass --series if they are all quadratures."
        )
    return _at_phases(file, values, series, phases, options)


def _at_phases(
    file: InputFile, values: StoredArray, series: Sequence[Series], phases: StoredArray, options: ReadOptions
) -> list[Series]:
    """The `series` of the values, each with its one of the `phases`."""
    angles = np.concatenate(list(read_array(file, phases)))
    if len(angles) != len(series) or not np.isfinite(angles).all():
        raise QhtError(f"{file}: {describe(phases)} must hold one finite phase for each series of {describe(values)}.")
    unit = phase_unit(str(file), phases.column, options)
    angles = angles * RADIANS_PER[unit or "rad"]
    return [
        replace(one, column=replace(one.column, phase=float(angle), phase_has_unit=unit is not None))
        for one, angle in zip(series, angles, strict=True)
    ]
