"""A text table whose series run down its columns, read in blocks of lines."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.columns import title
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.request import Request
from qhtcli.lab.table import Column
from qhtcli.lab.text.cells import angle_suffix, is_missing, is_number, plain, rough_value
from qhtcli.lab.text.decoding import repair
from qhtcli.lab.text.dialect import COMMENT_SIGNS, is_comment, split
from qhtcli.lab.text.head import Head
from qhtcli.lab.text.lines import line_blocks, records
from qhtcli.lab.text.numbers import number_style

_EMPTY = -math.inf
"""An empty cell, until it is known whether it is a gap or only follows the end of a short column."""

_STATISTIC = re.compile(r'\s*"?(?:total|sum|mean|average|avg|median|std|stdev|variance|min|max)\b', re.IGNORECASE)
_END = re.compile(r"\W*(?:end|eof)(?![a-z])", re.IGNORECASE)


class TextTable:
    """The `Table` of a text file."""

    def __init__(self, file: LabFile, head: Head, form: str, request: Request) -> None:
        self.file, self.head, self.request = file, head, request
        self.name, self.form = str(file), form
        self.columns: Sequence[Column] = head.columns

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.head.rows if column < len(row)]

    def preview(self, column: int) -> np.ndarray:
        return np.array([rough_value(cell) for cell in self.cells(column)])

    def together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        return (list(block.T) for block in _Parser(self, columns, wide=False).blocks())

    def in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        if len(columns) == 1:
            yield (block for (block,) in self.together(columns))
            return
        spool = self.file.spool()
        spool.append_columns(_Parser(self, columns, wide=True).blocks())
        yield from (_without_padding(spool.read(series)) for series in range(len(columns)))


def _without_padding(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A column that ends early has lost nothing, unless it never began."""
    held, begun = 0, False
    for block in blocks:
        filled = np.flatnonzero(block != _EMPTY)
        if not len(filled):
            held += len(block)
            continue
        yield np.broadcast_to(math.nan, held)
        yield block[: filled[-1] + 1]
        held, begun = len(block) - filled[-1] - 1, True
    if not begun:
        yield np.broadcast_to(math.nan, held)


class _Parser:
    """Reads some columns. A block that NumPy's parser takes whole needs no second look; any other is gone through."""

    def __init__(self, table: TextTable, chosen: Sequence[int], wide: bool) -> None:
        self.table, self.chosen, self.wide = table, chosen, wide
        self.name, self.separator, self.width = table.name, table.head.shape.separator, table.head.shape.width
        self.numbers = number_style(table.name, table.head, [table.cells(n) for n in chosen], table.request)
        filled = {n: [cell for cell in table.cells(n) if not is_missing(cell)] for n in chosen}
        self.suffixes = {n: suffix for n in chosen if (suffix := angle_suffix(filled[n]))}
        self.places = [title(table, column) for column in chosen]
        self.last = max([*chosen, *(n for n, column in enumerate(table.columns) if column.numeric)])
        self.headings = {plain(line) for line in table.head.above if re.search(r"[^\W\d_]", line)}
        # Every column is named, so that NumPy checks the width of each row. One character of the others is enough.
        wanted, self.span = set(chosen), max(self.width, self.last + 1)
        self.dtype = np.dtype([(str(n), float if n in wanted else "U1") for n in range(self.span)])
        self.footer: tuple[int, list[str]] | None = None

    def blocks(self) -> Iterator[np.ndarray]:
        for first, text in line_blocks(self.table.file, len(self.table.head.above)):
            block = self._whole(text)
            if block is None:
                rows = [self._row(number, line) for number, line in records(first, text, self.separator, self.width)]
                block = np.array([row for row in rows if row is not None]).reshape(-1, len(self.chosen))
            yield block

    def _whole(self, text: str) -> np.ndarray | None:
        if self.footer or any(_STATISTIC.match(line) for line in text[-4096:].rsplit("\n", 12)):
            return None
        if any(sign in text for sign in COMMENT_SIGNS):
            text = "\n".join(line for line in text.split("\n") if not is_comment(line))
        text = self.numbers.prepare(text)
        if (rows := self.numbers.load_short(text, self.span)) is not None:
            return rows[:, self.chosen]
        lines = text.split("\n")
        rows = self.numbers.load(lines, self.dtype)
        if rows is None or ('"' in text and len(rows) != len(lines) - lines.count("")):  # A stray quote eats lines.
            return None
        block = np.array([rows[str(column)] for column in self.chosen]).T
        return np.where(block == _EMPTY, math.nan, block) if self.wide else block

    def _row(self, number: int, line: str) -> list[float] | None:
        cells = [] if is_comment(line) else split(line, self.separator)
        if not any(cells) or (self.headings and plain(repair(line)) in self.headings):
            return None
        if (_END.match(line) or len(cells) != self.width > 1) and not any(map(_is_value, cells)):
            self.footer = self.footer or (number, cells)
            return None
        if self.footer:
            text = repair(" ".join(self.footer[1]))[:40]
            raise QhtError(f'{self.name}, line {self.footer[0]}: "{text}" is not a row of numbers, but more follow it.')
        if len(self.table.columns) == 1 and any(cells[1:]):
            cells = [plain(line)]
        self._require_shape(number, line, cells)
        if len(cells) <= self.last and not self.wide:
            self._values(number, cells)  # Reports a bad cell. Which of the others is lacking cannot be told.
            return [math.nan] * len(self.chosen)
        return self._values(number, cells)

    def _values(self, number: int, cells: list[str]) -> list[float]:
        values = []
        for column, place in zip(self.chosen, self.places, strict=True):
            cell = cells[column] if column < len(cells) else ""
            if suffix := self.suffixes.get(column):
                cell = repair(cell).removesuffix(suffix).rstrip()
            value = self.numbers.parse(cell, number, place) if cell else math.nan
            values.append(_EMPTY if not cell else math.nan if value == _EMPTY else value)
        return values

    def _require_shape(self, number: int, line: str, cells: list[str]) -> None:
        where, width = f"{self.name}, line {number}", len(self.table.columns)
        if _STATISTIC.match(line) and 0 not in self.chosen and _is_value(next(iter(self.table.cells(0)), "")):
            raise QhtError(f'{where}: "{cells[0][:40]}" starts a row of statistics, not of samples. Put # before it.')
        # Further cells are harmless only as part of a remark that follows the numbers.
        surplus = any(cells[width:]) and not re.search(r"[^\W\d_eE]", cells[self.last + 1])
        if surplus or (self.wide and self.separator == " " and len(cells) <= self.last):
            raise QhtError(
                f"{where} has {len(cells):,} cells, but the table has {width:,} columns, so it is not clear which is "
                "which. Mend the line, with NaN for a missing value, or put # before it."
            )


def _is_value(cell: str) -> bool:
    return bool(re.match(r"[-+.,]*[0-9]", cell)) or is_number(cell) or (bool(cell) and is_missing(cell))
