"""The cells of an Excel sheet as lines of text, and what a value alone does not tell.

A file holds each formula with its last value. A program that cannot calculate stores none, as openpyxl does, or
stores 0 and asks to have all calculated on opening, as XlsxWriter and so pandas do.
"""

import re
from collections import defaultdict
from collections.abc import Generator, Iterator
from typing import Any

_FAR = 256
"""Empty cells before a remark that is left out, since it would widen every row of the table."""

_FOOTER = 8
"""Fewer formulas than this below a column's numbers are its statistics, and no samples."""


class SheetCells:
    """One pass through a sheet of openpyxl. `hidden` and `uncalculated` are known at its end.

    is_stale: whether the workbook asks to be calculated on opening. Rows count from 1 and columns from 0.
    """

    def __init__(self, sheet: Any, is_stale: bool) -> None:
        self.title, self._sheet, self._is_stale = sheet.title, sheet, is_stale
        self.hidden: list[int] = []
        self._empty: dict[int, list[int]] = defaultdict(list)
        self._zeros: dict[int, list[int]] = defaultdict(list)
        self._calculated: set[int] = set()
        self._last_number: dict[int, int] = {}

    def uncalculated(self) -> dict[int, list[int]]:
        """For each column that has formulas without a value, their rows. Zeros are values if others are not 0."""
        found = {n: rows for n, rows in self._zeros.items() if self._is_stale and n not in self._calculated}
        for column, rows in self._empty.items():
            last = self._last_number.get(column, 0)
            above = [row for row in rows if row < last]
            found[column] = found.get(column, []) + (above if len(rows) - len(above) < _FOOTER < last else rows)
        return found

    def lines(self) -> Iterator[str]:
        """A line for each row, up to the last that holds something. A format alone would extend the sheet."""
        last = width = 0
        for number, cells in self.rows():
            *others, end = sorted(cells)
            is_far = others and end > others[-1] + _FAR and not re.match(r"[-+]?\d", cells[end])
            width = max(width, 1 + (others[-1] if is_far else end))
            yield "\n" * (number - last - 1) + "\t".join(cells.get(n, "") for n in range(width)) + "\n"
            last = number

    def rows(self) -> Generator[tuple[int, dict[int, str]], None, None]:
        """The number of each row that is not blank, and its text by column. A formula without a value gives ""."""
        # openpyxl's public rows show either formulas or values, and do not say whether they are hidden.
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        class Parser(WorkSheetParser):
            def parse_cell(self, element: Any) -> dict[str, Any]:
                cell = super().parse_cell(element)
                cell["is_formula"] = element.find(FORMULA_TAG) is not None and element.get("t") != "str"
                return cell

        sheet, book = self._sheet, self._sheet.parent
        with sheet._get_source() as source:
            parser = Parser(source, sheet._shared_strings, True, book.epoch, book._date_formats)
            for number, row in parser.parse():
                cells = {}
                for cell in row:
                    column, value = cell["column"] - 1, cell["value"]
                    if cell["is_formula"]:
                        self._note_formula(number, column, value)
                    if isinstance(value, int | float):
                        self._last_number[column] = number
                    if (text := _text(value)).strip() or cell["is_formula"]:
                        cells[column] = text
                if parser.row_dimensions.pop(str(number), {}).get("hidden") in ("1", "true") and cells:
                    self.hidden.append(number)
                if cells:
                    yield number, cells

    def _note_formula(self, row: int, column: int, value: Any) -> None:
        if value is None or value == 0:
            (self._empty if value is None else self._zeros)[column].append(row)
        else:
            self._calculated.add(column)


def _text(value: Any) -> str:
    if isinstance(value, float):  # With an exponent, the point in 1.234 cannot be taken to separate thousands.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else re.sub(r"[\t\r\n]", " ", str(value))
