"""Where in a file the I and Q of heterodyne shots are, or the counts of their histogram."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.arrays import StoredArray, describe, find_array, read_array, split_matrix, vector_series
from qhtcli.lab.tables.formats import open_table, stored_arrays
from qhtcli.lab.tables.indexing import split_index
from qhtcli.lab.tables.table import (
    NARROW,
    Column,
    LabTable,
    SeriesTable,
    contents,
    listing,
    measured_columns,
    named_column,
    title,
)
from qhtcli.lab.tables.text.dialect import is_comment
from qhtcli.lab.tables.text.lines import open_text

_MOST_BINS = 2048
"""Along each side of a histogram."""
_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"), ("x", "p"))
_NUMBER = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf)"
_COMPLEX = re.compile(rf"(?<![\w.])(?:([-+]?{_NUMBER}) ?(?=[-+]))?([-+]?) ?({_NUMBER})[ij]\b", re.IGNORECASE)
"""As NumPy, Python and MATLAB print one. Python leaves out a real part of 0."""

T = TypeVar("T")


@dataclass(frozen=True)
class Wanted:
    """What the user has named: nothing, one complex array or histogram, or the columns of I and Q."""

    names: tuple[str, ...]
    one_option: str
    """How a message tells the user to name one array. The next is for a pair."""
    pair_option: str
    reading: ReadOptions
    is_borrowed: bool = False
    """Whether the names are the signal's, which a file of the vacuum need not have."""

    def read(self, reader: Callable[[InputFile, "Wanted"], T], file: InputFile) -> T:
        if self.is_borrowed and self.names:
            with suppress(QhtError):
                return reader(file, self)
            return reader(file, replace(self, names=()))
        return reader(file, self)


def open_shots(file: InputFile, wanted: Wanted) -> tuple[LabTable, list[int]]:
    """The file as a table, and its columns of I and of Q."""
    names = wanted.names
    if stored := stored_arrays(file):
        table, names = _array_table(file, stored[0], [a for a in stored[1] if a.dtype.kind in "iufc"], wanted)
    elif split := _complex_text(file, names):
        table, names = open_table(split, wanted.reading)[0], ()
    else:
        table = open_table(file, wanted.reading)[0]
    if len(names) == 2:
        pair = [named_column(table, name, wanted.pair_option) for name in names]
    else:
        pair = [] if names else _named_pair(table.columns) or _only_pair(table)
    if len(set(pair)) != 2:
        histogram = " If it is a histogram, give --edges START:STOP." if len(table.columns) > NARROW else ""
        raise QhtError(f"{file}: {contents(table)}. Say which are I and Q, with {wanted.pair_option}.{histogram}")
    return table, pair


def _named_pair(columns: Sequence[Column]) -> list[int]:
    names = [column.meaning.name for column in columns]
    found = ([names.index(i), names.index(q)] for i, q in _PAIRS if names.count(i) == names.count(q) == 1)
    return next(found, [])


def _only_pair(table: LabTable) -> list[int]:
    """Two measured columns are I and Q in that order, unless they have names that say something else."""
    pair = measured_columns(table)
    names = [table.columns[n].meaning.name for n in pair]
    return pair if len(pair) == 2 and not any(re.search(r"[^\W\d]", name) for name in names) else []


def _array_table(
    file: InputFile, form: str, arrays: list[StoredArray], wanted: Wanted
) -> tuple[LabTable, tuple[str, ...]]:
    """The arrays that can be I and Q as columns, and the names that are yet to be found among them."""
    large = [array for array in arrays if array.size > 1]
    named = [array for name in wanted.names if (array := find_array(file, arrays, name))]
    chosen = named if wanted.names else [large[n] for n in _named_pair([array.column for array in large])]
    chosen = chosen or [array for array in large if array.dtype.kind == "c" and not wanted.names]
    if len(chosen) == 1 and len(wanted.names) < 2 and chosen[0].dtype.kind == "c":
        form, chosen = f"{form}, complex", [_part(chosen[0], "real"), _part(chosen[0], "imag")]
    if any(array.dtype.kind == "c" for array in chosen):
        listed = listing([describe(array) for array in chosen])
        raise QhtError(f"{file} holds the complex arrays {listed}. Choose one, with {wanted.one_option}.")
    if len(chosen) == 2:
        for array in chosen:
            if len(array.sides) > 1 and not split_index(array.column.label):
                raise QhtError(
                    f"{file}: the array {describe(array)} has several axes, which may count different states or the "
                    "points of a trace. Choose a part with an index such as NAME[0], or pool all with NAME[:], in "
                    f"{wanted.one_option} or {wanted.pair_option}."
                )
        if len({(array.sides, array.column_major and len(array.sides) > 1) for array in chosen}) > 1:
            raise QhtError(
                f"{file}: {' and '.join(map(describe, chosen))} differ in shape or order. Each I needs one Q."
            )
        series = [
            replace(vector_series(file, a), column=Column(i, a.column.meaning.unit))
            for a, i in zip(chosen, "IQ", strict=True)
        ]
        return SeriesTable(str(file), f"{form}, {' and '.join(dict.fromkeys(map(describe, chosen)))}", series), ()
    series = []
    for array in chosen or large:
        if len(array.sides) == 2 and min(array.sides) <= NARROW and array.dtype.kind != "c":
            series += split_matrix(file, array, None, wanted.reading)
        elif len(array.sides) == 1:
            series.append(vector_series(file, array))
    if not series:
        raise QhtError(
            f"{file} holds {listing([describe(array) for array in arrays]) or 'no numbers'}, and no complex array or "
            "pair of columns. If it is a histogram, give --edges START:STOP."
        )
    return SeriesTable(str(file), form, series), wanted.names if len(chosen) != 1 or len(wanted.names) == 2 else ()


def _part(array: StoredArray, part: str) -> StoredArray:
    """The real or the imaginary part. MATLAB's HDF5 keeps them as two fields."""

    def pieces() -> Iterator[np.ndarray]:
        return (piece[part] if piece.dtype.names else getattr(piece, part) for piece in array.pieces())

    return replace(array, dtype=np.dtype(float), pieces=pieces)


def _complex_text(file: InputFile, names: Sequence[str]) -> InputFile | None:
    """A text with one column of complex numbers, as two columns. None for any other, or if `names` are not its own."""
    with file.open() as stream:
        start = stream.read(1 << 14).decode("latin-1")
    counts = [len(_COMPLEX.findall(line)) for line in start.splitlines() if line.strip()]
    if sum(map(bool, counts)) <= len(counts) / 2 or len(names) > 1 or not all(name in start for name in names):
        return None
    if np.median(counts) > 1:
        raise QhtError(
            f"{file} has several complex numbers to a line. Save one column of them, or a .npy or .mat file."
        )

    def lines() -> Iterator[str]:
        is_header = True
        with open_text(file) as text:
            for line in text:
                if found := _COMPLEX.search(line):
                    is_header = False
                    yield f"{found[1] or 0} {found[2]}{found[3]}\n"
                else:  # A damaged line is dropped and counted.
                    yield "\n" if is_header or not line.strip() or is_comment(line) else "nan nan\n"

    return file.rewritten(lines(), "complex numbers")


def read_histogram(file: InputFile, wanted: Wanted) -> tuple[np.ndarray, str]:
    """The square matrix of counts [I, Q], and where it was found, in words."""
    if stored := stored_arrays(file):
        form, arrays = stored
        found = [find_array(file, arrays, name) for name in wanted.names] or [a for a in arrays if len(a.sides) > 1]
        if len(found) != 1 or (array := found[0]) is None or array.dtype.kind not in "iuf":
            listed = listing([describe(each) for each in arrays])
            raise QhtError(f"{file} holds {listed}. Say which is the matrix of counts, with {wanted.one_option}.")
        _require_square(file, array.sides)
        values = np.concatenate(list(read_array(file, array)))
        counts, form = (
            values.reshape(array.sides, order="F" if array.column_major else "C"),
            f"{form}, {describe(array)}",
        )
    elif wanted.names:
        raise QhtError(f"{file} is one table, and with --edges all of it is the histogram. Name no column.")
    else:
        table = open_table(file, replace(wanted.reading, series="columns", numeric_header=False))[0]
        blocks = []
        for block in table.read_together(range(len(table.columns))):
            blocks.append(np.column_stack(block))
            if sum(map(len, blocks)) > _MOST_BINS:
                break
        counts, form = np.vstack(blocks), table.form
        _require_square(file, counts.shape)
    if not np.isfinite(counts).all():
        raise QhtError(
            f"{file}: the histogram has empty or non-finite cells. Save the counts alone, without their axes."
        )
    if not ((counts >= 0) & (counts == np.rint(counts)) & (counts < 2**53 / counts.size)).all() or not counts.any():
        fault = (
            "negative counts"
            if (counts < 0).any()
            else "no counts"
            if not counts.any()
            else "values that are no counts"
        )
        raise QhtError(
            f"{file}: the histogram has {fault}. The error bars need the whole numbers as they were counted: give the "
            "signal and the vacuum apart, and neither their difference nor a normalised density."
        )
    return counts.astype(np.int64), form


def _require_square(file: InputFile, shape: Sequence[int]) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not 4 <= shape[0] <= _MOST_BINS:
        raise QhtError(
            f"{file}: with --edges it must be a square matrix of counts, with 4 to {_MOST_BINS} bins a side and no "
            f"axes, but it has {' × '.join(f'{side:,}' for side in shape)} values. For single shots, leave --edges out."
        )


def pair_title(table: LabTable, pair: Sequence[int]) -> str:
    return f"I from {title(table, pair[0])}, Q from {title(table, pair[1])}"
