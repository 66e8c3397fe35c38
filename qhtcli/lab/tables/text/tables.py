"""A text file as a table, whether its series run down the columns or along the lines."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_LINE, MAX_PHASES
from qhtcli.core.notices import Notice
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import bare_angle, has_angle, meaning
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.table import (
    NARROW,
    PREVIEW,
    Column,
    LabTable,
    Series,
    SeriesTable,
    label_by_leading_angles,
    runs_along_rows,
    title,
    with_label,
)
from qhtcli.lab.tables.text.cells import (
    DECIMAL_WAY_OUT,
    NumberFormat,
    ambiguous_cell,
    angle_suffix,
    decimal_mark,
    is_missing,
    is_number,
    plain,
    rough_value,
)
from qhtcli.lab.tables.text.dialect import COMMENT_SIGNS, SEPARATORS, is_comment, split
from qhtcli.lab.tables.text.first_lines import FirstLines, read_first_lines
from qhtcli.lab.tables.text.lines import BLOCK_CHARACTERS, line_blocks, line_too_long, open_text, records, repair

_EMPTY = -math.inf
"""An empty cell, until it is known whether it is a gap or only follows the end of a short column."""

_STATISTIC = re.compile(r'\s*"?(?:total|sum|mean|average|avg|median|std|stdev|variance|min|max)\b', re.IGNORECASE)
_END = re.compile(r"\W*(?:end|eof|trace \d:)(?![a-z])", re.IGNORECASE)


def text_table(file: InputFile, options: ReadOptions) -> LabTable:
    options.heed("decimal", "first_line", "series")
    head = read_first_lines(file, options)
    if not options.first_line and _may_be_sample(head):
        message = (
            f'{file}, line {len(head.above)}: "{head.above[-1].strip()}" was passed over as a date, and may be a '
            "sample with a stray sign. If so, correct it. If it is a date, put # before it."
        )
        file.notices.append(Notice("dropped-samples", message))
    along_rows = _along_rows(file, head, options)
    comma = (options.decimal or decimal_mark(cell for row in head.rows for cell in row[:100])) == ","
    facts = [
        "gzipped text" if file.is_gzipped else file.form,
        f"separated by {SEPARATORS[head.shape.separator]}" if head.shape.width > 1 and not file.as_text else "",
        "decimal comma" if comma else "",
        "each line read as a column" if along_rows else "",
        f"samples from line {len(head.above) + 1}",
    ]
    form = ", ".join(filter(None, facts))
    return row_table(file, head, form, options) if along_rows else TextTable(file, head, form, options)


def _may_be_sample(head: FirstLines) -> bool:
    """Whether the line above a lone column is like 1.3.24, and but for one sign is written as the samples are."""
    line = head.above[-1].strip() if head.above and len(head.columns) == 1 else ""
    if not re.fullmatch(r"[1-9][0-9]?[./-][0-9]+[./-][0-9]+", line):
        return False
    forms = {re.sub("[0-9]", "0", row[0].lstrip("+-").replace(",", ".")) for row in head.rows}
    whole, *decimals = re.split("[./-]", re.sub("[0-9]", "0", line))
    return any(f"{whole}.{lost.join(decimals)}" in forms for lost in ("", "0"))


def _along_rows(file: InputFile, head: FirstLines, options: ReadOptions) -> bool:
    """Whether each line is a whole series, as in a file with 10 lines of 2,000 values."""
    if options.series:
        return options.series == "rows"
    width = sum(column.numeric for column in head.columns)
    if width > MAX_PHASES or (head.overlong and len(head.rows) == 1):
        return True
    if len(head.rows) == 1 and width > NARROW and head.columns[-1].label == str(width - 1):  # as pandas saves a row
        return True
    if sum(bool(column.label) for column in head.columns) > 1 or len(head.rows) > width:
        return False
    phases = len(options.phases) if options.phases else None
    if width <= NARROW and (len(head.rows) > 1 or options.phase_column or options.x_column):
        return phases == len(head.rows) > 1 and runs_along_rows(str(file), len(head.rows), width, phases, options)
    return runs_along_rows(str(file), _count_rows(file, len(head.above)), width, phases, options)


def _count_rows(file: InputFile, skipped: int) -> int:
    """The number of rows, counted only up to MAX_PHASES: with more, a row cannot be a series."""
    count = -skipped
    with open_text(file) as stream:
        while count <= MAX_PHASES and (line := stream.readline(MAX_LINE)):
            count += count < 0 or bool(line.strip() and not is_comment(line))
    return count


def number_format(name: str, head: FirstLines, columns: Sequence[Sequence[str]], options: ReadOptions) -> NumberFormat:
    """How the file writes its numbers, judged from the first cells of the `columns` that will be read."""
    separator = head.shape.separator
    headed = any(column.meaning.role in ("x", "phase") for column in head.columns)
    if options.decimal:
        return NumberFormat(name, separator, options.decimal, True, headed)
    mark = decimal_mark(cell for column in columns for cell in column)
    mark = mark or decimal_mark(cell for row in head.rows for cell in row)
    if mark is None:
        has_points = any("." in cell for column in columns for cell in column)
        mark = "," if separator == ";" and not has_points else "."
        if cell := next(filter(None, (ambiguous_cell(list(column), mark) for column in columns)), None):
            raise QhtError(f'{name}: "{cell}" may have a decimal mark or a separator of thousands. {DECIMAL_WAY_OUT}')
    return NumberFormat(name, separator, mark, False, headed)


class TextTable:
    """The `LabTable` of a text file whose series run down its columns. It is read in blocks of lines."""

    def __init__(self, file: InputFile, head: FirstLines, form: str, options: ReadOptions) -> None:
        self.file, self.head, self.options = file, head, options
        self.name, self.form = str(file), form
        self.columns: Sequence[Column] = head.columns
        self.header = head.above
        self.refusals: dict[int, QhtError] = {}
        """What to raise if a column is read whose values the file lacks."""

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.head.rows if column < len(row)]

    def preview(self, column: int) -> np.ndarray:
        return np.array([rough_value(cell) for cell in self.cells(column)])

    def read_together(self, columns: Sequence[int]) -> Iterator[Sequence[np.ndarray]]:
        return (list(block.T) for block in _ColumnParser(self, columns, wide=False).blocks())

    def read_in_turn(self, columns: Sequence[int]) -> Iterator[Iterator[np.ndarray]]:
        if len(columns) == 1:
            yield (block for (block,) in self.read_together(columns))
            return
        spool = self.file.spool()
        spool.append_columns(_ColumnParser(self, columns, wide=True).blocks())
        yield from (_without_padding(spool.read(series)) for series in range(len(columns)))


def _without_padding(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """A column of a wide table without the empty cells after its end, which are no lost samples.

    Empty cells before its last value become NaN, and so does a column that is empty throughout.
    """
    empty_cells, begun = 0, False
    for block in blocks:
        filled = np.flatnonzero(block != _EMPTY)
        if not len(filled):
            empty_cells += len(block)
            continue
        yield np.broadcast_to(math.nan, empty_cells)
        yield block[: filled[-1] + 1]
        empty_cells, begun = len(block) - filled[-1] - 1, True
    if not begun:
        yield np.broadcast_to(math.nan, empty_cells)


class _ColumnParser:
    """Reads the chosen columns as blocks of the shape (rows, columns).

    NumPy parses a block of lines at once. Only a block that it refuses is gone through cell by cell, to skip comments
    and footers or to name the bad cell.
    """

    def __init__(self, table: TextTable, chosen: Sequence[int], wide: bool) -> None:
        if lacking := table.refusals.keys() & set(chosen):
            raise table.refusals[min(lacking)]
        self.table, self.chosen, self.wide = table, chosen, wide
        self.name, self.separator, self.width = table.name, table.head.shape.separator, table.head.shape.width
        self.numbers = number_format(table.name, table.head, [table.cells(n) for n in chosen], table.options)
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
            block = self._parse_block(text)
            if block is None:
                rows = [
                    self._parse_row(number, line) for number, line in records(first, text, self.separator, self.width)
                ]
                block = np.array([row for row in rows if row is not None]).reshape(-1, len(self.chosen))
            yield block

    def _parse_block(self, text: str) -> np.ndarray | None:
        """All the rows at NumPy's speed, or None if some line needs a closer look."""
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

    def _parse_row(self, number: int, line: str) -> list[float] | None:
        """The chosen values of one line, or None for a comment, an empty row, a repeated header or a footer."""
        cells = [] if is_comment(line) else split(line, self.separator)
        if len(cells) > 1:  # Origin fills its empty cells with --.
            cells = ["" if cell == "--" else cell for cell in cells]
        if not any(cells) or (self.headings and plain(repair(line)) in self.headings):
            return None
        if (self.footer or _END.match(line) or len(cells) != self.width > 1) and not any(map(_is_value, cells)):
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


def row_table(file: InputFile, head: FirstLines, form: str, options: ReadOptions) -> SeriesTable:
    """Each line as a column. A first cell that is a name or an angle is its label."""
    numbers = number_format(str(file), head, [row[:PREVIEW] for row in head.rows], options)
    spool = file.spool()
    firsts: list[str] = []
    for line, position, text in _row_pieces(file, len(head.above), numbers.separator):
        if position == 0:
            if len(firsts) == MAX_PHASES:
                raise QhtError(f"{file} has more than {MAX_PHASES:,} rows, too many for one row to be a whole series.")
            first, count = split(text[:200], numbers.separator)[0], 0
            firsts.append(repair(first))
        values = _row_values(numbers, text, line, count, labelled=position == 0 and _is_label(first))
        spool.append(len(firsts) - 1, values)
        count += len(values)
    series = [Series(Column(), spool.size(index), partial(spool.read, index)) for index in range(len(firsts))]
    series = [with_label(one, first) if _is_label(first) else one for one, first in zip(series, firsts, strict=True)]
    if not any(map(_is_label, firsts)):
        series = label_by_leading_angles(series, options)
    return SeriesTable(str(file), form, series, head.above)


def _is_label(cell: str) -> bool:
    if is_number(cell) or is_missing(cell):
        return False
    return has_angle(cell) or bare_angle(cell) is not None or meaning(cell).name[:1].isalpha()


def _row_pieces(file: InputFile, skipped: int, separator: str) -> Iterator[tuple[int, int, str]]:
    """Runs of whole cells, each with the number of its line and its place among the runs of that line."""
    marks = " \t" if separator == " " else separator
    with open_text(file) as stream:
        line, position, rest, ignored = 1, 0, "", False
        while (part := stream.readline(BLOCK_CHARACTERS)) or rest:
            text, ended = rest + part, part.endswith("\n") or not part
            cut = len(text) if ended else max(text.rfind(mark) for mark in marks)
            text, rest = (text[:cut], text[cut + 1 :]) if cut >= 0 else ("", text)
            if len(rest) > MAX_LINE:
                raise line_too_long(str(file), line)
            ignored = ignored or line <= skipped or (position == 0 and is_comment(text))
            text = text.rstrip("\n \0\x1a" + marks) if ended else text
            if not ignored and text.strip():
                yield line, position, text
                position += 1
            file.advance_to(stream.fileno())
            if ended:
                line, position, ignored = line + 1, 0, False


def _row_values(numbers: NumberFormat, text: str, line: int, before: int, labelled: bool) -> np.ndarray:
    prepared = numbers.prepare(text)
    values = numbers.load_short(prepared + "\n", prepared.count(numbers.separator) + 1)
    values = numbers.load([prepared], float) if values is None else values.ravel()
    if values is not None:
        return values
    cells = enumerate(split(text, numbers.separator), before + 1)
    return np.array(
        [math.nan if labelled and n == 1 else numbers.parse(cell, line, f"column {n}") for n, cell in cells]
    )
