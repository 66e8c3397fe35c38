"""The numbers in the cells of a text table: decimal marks, separators of thousands, and ways to write "no value"."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.tables.text.lines import repair
from qhtcli.lab.tables.text.short_numbers import read_short_numbers

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN = {**_FULL_WIDTH, **dict.fromkeys(map(ord, "−–"), "-"), 0xDCA0: "\xa0", 0xFEFF: None}
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_MATHEMATICA_POWER = re.compile(r"(?<=[0-9.])(?:`+[0-9.]*)?\*\^(?=[+-]?[0-9])")
_TO_PYTHON = str.maketrans(",dD", ".ee")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,'’\xa0\u202f\u2009])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]*)?")
_MISSING = re.compile(
    r"|-+|\?|[+-]?(?:nan|inf|infinity|∞|1\.#(?:inf|ind|qnan)0*|nan\(ind\))|<?n/?a>?|null|none|missing|#n/a|indeterminate",
    re.IGNORECASE,
)

DECIMAL_WAY_OUT = "Pass --decimal point or --decimal comma to say which is the decimal mark."
_SWAP_MARKS = str.maketrans(".,", ",.")


def plain(cell: str) -> str:
    """The cell in ASCII signs and digits, with e for Mathematica's *^, and without the space around it."""
    cell = _MATHEMATICA_POWER.sub("e", cell) if "*" in cell else cell
    return (cell if cell.isascii() else cell.translate(_PLAIN)).strip().strip("\0\x1a")


def is_missing(cell: str) -> bool:
    """Whether a `plain` cell is empty, or one of the ways to write that there is no finite value."""
    return bool(_MISSING.fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a `plain` cell is a number under some convention."""
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_whole(cell: str) -> bool:
    return bool(re.fullmatch("[+-]?[0-9]+", cell))


def angle_suffix(cells: Sequence[str]) -> str:
    """The unit that stands in every one of these `plain` cells, as in 30°, or nothing."""
    for suffix in ("°", "deg", "rad") if cells else ():
        if all(cell.endswith(suffix) and is_number(cell.removesuffix(suffix).rstrip()) for cell in cells):
            return suffix
    return ""


def rough_value(cell: str) -> float:
    """The value of a `plain` cell, or NaN, before the convention is known. Good for judging a column, not for data."""
    return float(cell.translate(_TO_PYTHON)) if _NUMBER.fullmatch(cell) else math.nan


def value(cell: str, mark: str, mark_is_declared: bool) -> float | None:
    """The value of a `plain` cell: NaN if it is missing, and None if it is no number or an ambiguous one."""
    other = "," if mark == "." else "."
    if _NUMBER.fullmatch(cell) and not (other in cell and _MAY_BE_THOUSANDS.fullmatch(cell)):
        return float(cell.translate(_TO_PYTHON))
    if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] != mark and (mark_is_declared or grouped[1] != other):
        return float(cell.replace(grouped[1], "").translate(_TO_PYTHON))
    return math.nan if is_missing(cell) else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the `plain` cells that can be read one way only."""
    certain = [cell for cell in cells if _NUMBER.fullmatch(cell) and not _MAY_BE_THOUSANDS.fullmatch(cell)]
    points, commas = (sum(mark in cell for cell in certain) for mark in ".,")
    return None if points == commas == 0 else "." if points >= commas else ","


def ambiguous_cell(column: list[str], usual_mark: str) -> str | None:
    """A cell such as 1,234 or 1.234 whose mark may separate thousands, in a file where no cell settles the mark.

    A program that writes three decimals writes them in every cell, so whole numbers beside them suggest thousands.
    """
    suspects = [cell for cell in column if _MAY_BE_THOUSANDS.fullmatch(cell)]
    if not suspects:
        return None
    has_whole_numbers = any(re.fullmatch(r"[+-]?[1-9][0-9]{0,2}", cell) for cell in column)
    return suspects[0] if has_whole_numbers or usual_mark not in suspects[0] else None


@dataclass(frozen=True)
class NumberFormat:
    """The way in which one file writes its numbers."""

    name: str
    separator: str
    mark: str
    mark_is_declared: bool
    headed: bool
    """Whether a header shows beyond doubt where the samples start."""

    def parse(self, cell: str, line: int, place: str) -> float:
        """The value of one cell, or an error that names its `line` and its column, `place`."""
        number = value(cell, self.mark, self.mark_is_declared)
        if number is not None:
            return number
        found = f'{self.name}, line {line}: "{repair(cell)[:40]}" in {place}'
        if is_number(cell):
            raise QhtError(f"{found} may have a separator of thousands. {DECIMAL_WAY_OUT}")
        hint = ", or pass --first-line if the samples start further down" if line < 100 and not self.headed else ""
        raise QhtError(f"{found} is not a number. Correct it or write NaN{hint}.")

    def prepare(self, text: str) -> str:
        """The text as NumPy reads it: with decimal points, and e for Fortran's D and Mathematica's *^.

        Under a decimal comma the two marks are swapped, so that a point, which is then out of place, stays unreadable.
        """
        if self.mark == ",":
            text = text.translate(_SWAP_MARKS)
        for letter in "Dd":
            text = text.replace(letter, "e") if letter in text else text
        return text.replace("*^", "e") if "*" in text else text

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
