"""A spectrum analyser's levels, which are noise powers and no quadratures.

They are told by a unit of decibels, or by the frequency axis beside them. `import` and `extract` refuse them.
"""

import re
from collections.abc import Sequence

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import DECIBELS, HERTZ_PER
from qhtcli.lab.tables.arrays import StoredArray, describe, vector_series
from qhtcli.lab.tables.table import NARROW, Column, LabTable, SeriesTable, is_time, rises_steadily, title

_FREQUENCY = re.compile(r"f|(?:\w+ )?fr[eé]q(?:s|uency|uencies|uenz|uence)?(?: axis)?")
_DECIBEL_WORD = re.compile(
    r"(?<!\d)(?<!\d[ _])(?:(?<![^\W_])dB(?:[mcruW]|mW|FS|[mµμu]?V(?:rms|pk)?|[12]0)?|dBm)(?![^\W_]|[ _=]-?\d)"
)
"""The unit anywhere in a label. Beside a number it is a setting, as in squeezed_6dB."""

_NUMBERED_TRACE = re.compile(r"(?<![^\W_])(?:trace|tr|ch|channel|input)[ _]?\d+(?=[ _])", re.IGNORECASE)

_CROSSINGS = 5
"""How often the first values of a quadrature change their sign at least. Powers and dBm never do."""


def _levels_error(name: str, what: str) -> QhtError:
    """The refusal of the file `name`. `what` is the evidence, such as "column 2 is in decibels"."""
    return QhtError(
        f"{name}: {what}, so it holds a spectrum analyser's noise levels and no quadratures. "
        "`qhtcli spectrum` turns those into the noise relative to shot noise."
    )


def _written_unit(column: Column) -> str:
    """The unit in brackets or in a row of units, or else the label's last word, unless it follows a number."""
    label = re.sub(r"(?<=[a-z])(?=[kMG]Hz$|(?<!k)Hz$)", " ", column.label if column.named else "")  # as in freqMHz
    last = re.search(r"(?<![^\W_])(?<!\d[ _])(?:dB\w*/\w+|[^\W_]+)$", label)
    return column.meaning.unit or (last[0] if last else "")


def in_decibels(column: Column) -> bool:
    """Whether the unit is dB, dBm, dBm/Hz or the like. A name such as squeezed_6dB gives no unit."""
    name = re.sub(r".*/(?!.?Hz)", "", column.label) if column.named else ""  # without its HDF5 group
    words = _NUMBERED_TRACE.sub("", f"{name} ({column.unit})")
    return bool(DECIBELS.fullmatch(_written_unit(column)) or _DECIBEL_WORD.search(words))


def hertz_per(column: Column) -> float | None:
    """The hertz in one unit of a column of frequencies, taken as 1 if only its name says so. None for other columns."""
    unit = _written_unit(column)
    if unit.lower() in HERTZ_PER:
        return 1e-3 if unit == "mHz" else HERTZ_PER[unit.lower()]
    return 1.0 if _FREQUENCY.fullmatch(column.meaning.name) else None


def frequency_axis(table: LabTable, beside: int | None = None) -> int | None:
    """The column of swept frequencies, if there is one. Among arrays, it must be as long as the column `beside`."""
    found = [n for n, column in enumerate(table.columns) if column.numeric and hertz_per(column)]
    if isinstance(table, SeriesTable) and beside is not None:
        found = [n for n in found if table.series[n].size == table.series[beside].size]
    return next((n for n in found if rises_steadily(table.preview(n)) or rises_steadily(-table.preview(n))), None)


def _are_quadratures(column: Column, values: np.ndarray, others: Sequence[Column]) -> bool:
    """Two of these outweigh a frequency beside the values: a name such as x, a phase or time, and changes of sign."""
    has_own_axis = any(one.meaning.role == "phase" or is_time(one) for one in others)
    crossings = int(np.count_nonzero(np.diff(values < 0)))
    return sum((column.meaning.role == "x", has_own_axis, crossings >= _CROSSINGS)) >= 2


def refuse_levels(table: LabTable, chosen: Sequence[int]) -> None:
    """Stop if any of the columns that would be read as quadratures or traces holds levels."""
    for column in chosen:
        if in_decibels(table.columns[column]):
            raise _levels_error(table.name, f"{title(table, column)} is in decibels")
    for column in chosen[:NARROW]:
        axis = frequency_axis(table, column)
        if axis is not None and not _are_quadratures(table.columns[column], table.preview(column), table.columns):
            raise _levels_error(table.name, f"{title(table, axis)} is a frequency axis")


def refuse_level_array(file: InputFile, chosen: StoredArray, arrays: Sequence[StoredArray]) -> None:
    """As `refuse_levels`, for a vector or a matrix among a file's `arrays`."""
    if in_decibels(chosen.column):
        raise _levels_error(str(file), f"the array {describe(chosen)} is in decibels")
    fitting = [one for one in arrays if one.dtype.kind in "iuf" and len(one.sides) == 1 and one.size in chosen.sides]
    table = SeriesTable(str(file), "", [vector_series(file, one) for one in (*fitting, chosen)])
    axis, others = frequency_axis(table), [one.column for one in arrays]
    if axis is not None and not _are_quadratures(chosen.column, table.preview(-1), others):
        raise _levels_error(str(file), f"the array {table.columns[axis].label} is a frequency axis")
