"""Turning cells into numbers: by NumPy's parser where it can, and cell by cell where it cannot."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.request import Request
from qhtcli.lab.text.cells import ambiguous_cell, decimal_mark, is_number, value
from qhtcli.lab.text.decoding import repair
from qhtcli.lab.text.head import Head
from qhtcli.lab.text.short_numbers import read_short_numbers

_WAY_OUT = "Pass --decimal point or --decimal comma to say which is the decimal mark."
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Numbers:
    """The way in which one file writes its numbers."""

    name: str
    separator: str
    mark: str
    mark_is_declared: bool
    headed: bool
    """Whether a header shows beyond doubt where the samples start."""

    def parse(self, cell: str, line: int, place: str) -> float:
        number = value(cell, self.mark, self.mark_is_declared)
        if number is not None:
            return number
        found = f'{self.name}, line {line}: "{repair(cell)[:40]}" in {place}'
        if is_number(cell):
            raise QhtError(f"{found} may have a separator of thousands. {_WAY_OUT}")
        hint = ", or pass --first-line if the samples start further down" if line < 100 and not self.headed else ""
        raise QhtError(f"{found} is not a number. Correct it or write NaN{hint}.")

    def prepare(self, text: str) -> str:
        """The text with decimal points and no Fortran exponents. A point that is no decimal mark stays unreadable."""
        if self.mark == ",":
            text = text.translate(_SWAP_MARKS)
        for letter in "Dd":
            text = text.replace(letter, "e") if letter in text else text
        return text

    def load_short(self, text: str, width: int) -> np.ndarray | None:
        return None if self.separator == self.mark else read_short_numbers(text, self.separator, width)

    def load(self, lines: list[str], dtype: Any) -> np.ndarray | None:
        """What `numpy.loadtxt` makes of prepared lines, or None if it objects to any."""
        separator = None if self.separator == " " else self.separator
        separator = "." if self.separator == self.mark == "," else separator
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # that there are no lines
                return np.loadtxt(lines, dtype, comments=None, delimiter=separator, quotechar='"', ndmin=1)
        except ValueError:
            return None


def number_style(name: str, head: Head, columns: Sequence[Sequence[str]], request: Request) -> Numbers:
    """The decimal mark of the first cells of the columns that will be read."""
    separator = head.shape.separator
    headed = any(column.meaning.role in ("x", "phase") for column in head.columns)
    if request.decimal:
        return Numbers(name, separator, request.decimal, True, headed)
    mark = decimal_mark(cell for column in columns for cell in column)
    mark = mark or decimal_mark(cell for row in head.rows for cell in row)
    if mark is None:
        has_points = any("." in cell for column in columns for cell in column)
        mark = "," if separator == ";" and not has_points else "."
        if cell := next(filter(None, (ambiguous_cell(list(column), mark) for column in columns)), None):
            raise QhtError(f'{name}: "{cell}" may have a decimal mark or a separator of thousands. {_WAY_OUT}')
    return Numbers(name, separator, mark, False, headed)
