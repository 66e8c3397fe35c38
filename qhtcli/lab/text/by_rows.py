"""A text file whose lines are whole series, of any length."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.labels import meaning
from qhtcli.lab.leading_angles import label_by_leading_angles, with_label
from qhtcli.lab.named_angles import bare_angle, has_angle
from qhtcli.lab.request import Request
from qhtcli.lab.table import PREVIEW, Column, Series, SeriesTable
from qhtcli.lab.text.cells import is_missing, is_number
from qhtcli.lab.text.decoding import open_text, repair
from qhtcli.lab.text.dialect import is_comment, split
from qhtcli.lab.text.head import Head
from qhtcli.lab.text.lines import BLOCK_CHARACTERS, line_too_long
from qhtcli.lab.text.numbers import Numbers, number_style
from qhtcli.limits import MAX_LINE, MAX_PHASES


def row_table(file: LabFile, head: Head, form: str, request: Request) -> SeriesTable:
    """Each line as a column. A first cell that is a name or an angle is its label."""
    numbers = number_style(str(file), head, [row[:PREVIEW] for row in head.rows], request)
    spool = file.spool()
    firsts: list[str] = []
    for line, position, text in _pieces(file, len(head.above), numbers.separator):
        if position == 0:
            if len(firsts) == MAX_PHASES:
                raise QhtError(f"{file} has more than {MAX_PHASES:,} rows, too many for one row to be a whole series.")
            first, count = split(text[:200], numbers.separator)[0], 0
            firsts.append(repair(first))
        values = _values(numbers, text, line, count, labelled=position == 0 and _is_label(first))
        spool.append(len(firsts) - 1, values)
        count += len(values)
    series = [Series(Column(), spool.size(index), partial(spool.read, index)) for index in range(len(firsts))]
    series = [with_label(one, first) if _is_label(first) else one for one, first in zip(series, firsts, strict=True)]
    if not any(map(_is_label, firsts)):
        series = label_by_leading_angles(series, request)
    return SeriesTable(str(file), form, series)


def _is_label(cell: str) -> bool:
    if is_number(cell) or is_missing(cell):
        return False
    return has_angle(cell) or bare_angle(cell) is not None or meaning(cell).name[:1].isalpha()


def _pieces(file: LabFile, skipped: int, separator: str) -> Iterator[tuple[int, int, str]]:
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


def _values(numbers: Numbers, text: str, line: int, before: int, labelled: bool) -> np.ndarray:
    prepared = numbers.prepare(text)
    values = numbers.load_short(prepared + "\n", prepared.count(numbers.separator) + 1)
    values = numbers.load([prepared], float) if values is None else values.ravel()
    if values is not None:
        return values
    cells = enumerate(split(text, numbers.separator), before + 1)
    return np.array(
        [math.nan if labelled and n == 1 else numbers.parse(cell, line, f"column {n}") for n, cell in cells]
    )
