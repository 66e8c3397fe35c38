"""A first row of numbers may be the angles of a wide table, pandas' numbering of the columns, or a count."""

from collections.abc import Sequence

import numpy as np

from qhtcli.lab.leading_angles import LEAST_ROWS, are_angles
from qhtcli.lab.request import Request
from qhtcli.lab.table import counts_up
from qhtcli.lab.text.cells import is_number, is_whole, rough_value

Rows = Sequence[Sequence[str]]


def is_numeric_header(rows: Rows, request: Request) -> bool:
    """Whether the first of two or more rows is a header, by signs that a row of samples would hardly show."""
    places = [index for index, cell in enumerate(rows[0]) if is_number(cell)]
    cells = [[row[n] if n < len(row) else "" for n in places] for row in rows]
    numbers = np.array([[rough_value(cell) for cell in row] for row in cells]).clip(-1e100, 1e100)
    first = numbers[0].tolist()
    if not places or len(set(first)) < len(first) or places[-1] - places[0] >= len(places):
        return False
    if len(places) == 1:
        # pandas heads a lone column with 0, and instruments with a count. Any other whole number is a sample.
        return _alone_in_being_whole(cells) and (first[0] == 0 or abs(first[0]) > 4 * np.nanmax(np.abs(numbers[1:])))
    if _alone_in_being_whole(cells):
        return True
    if first == list(range(len(first))) and _numbers_the_columns(rows, cells):
        return True
    return are_angles(numbers, request) or (_in_order(first) and _stands_out(cells, numbers))


def _numbers_the_columns(rows: Rows, cells: Rows) -> bool:
    """0, 1, … beside the empty corner above an index, or above a column that has no other whole number."""
    if not rows[0][0]:
        return counts_up(np.array([rough_value(row[0]) for row in rows[1:]]))
    return any(_alone_in_being_whole([[cell] for cell in column]) for column in zip(*cells, strict=True))


def _alone_in_being_whole(cells: Rows) -> bool:
    below = [cell for row in cells[1:] for cell in row if is_number(cell)]
    return all(map(is_whole, cells[0])) and len(below) >= LEAST_ROWS and sum(map(is_whole, below)) <= len(below) // 100


def _in_order(values: Sequence[float]) -> bool:
    return len(values) >= 3 and abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def _stands_out(cells: Rows, numbers: np.ndarray) -> bool:
    """Whether the columns are noise of one kind, and the first row is written or ordered unlike the others."""
    complete = np.isfinite(numbers[1:]).all(axis=1)
    below = numbers[1:][complete]
    if len(below) < LEAST_ROWS:
        return False
    spread = below.std(axis=0)
    if not spread.max() < 30 * spread.min() or any(counts_up(column) for column in below.T):
        return False
    rows_in_order = sum(_in_order(row) for row in below)
    lengths = np.array([sum(len(cell.lstrip("+-")) for cell in row) for row in cells]) / len(cells[0])
    usual = lengths[1:][complete]
    return bool(
        abs(lengths[0] - usual.mean()) > 0.5 + 6 * usual.std()
        or (rows_in_order == 0 and len(spread) >= 8)
        or (numbers[0, 0] == 0 and not (below == 0).any() and 2 * rows_in_order < len(below))
    )
