"""Columns of numbers that are not samples: an axis, the counts of a histogram, or a setting.

Quadratures are noise. Whatever steps evenly or varies smoothly is something else, and is told by its first rows.
"""

import re
from collections.abc import Sequence

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.tables.table import LabTable, title

_LEAST_VALUES = 12
"""With fewer values, noise may pass any of these tests by chance."""

_STEP_TOLERANCE, _EVEN_STEPS = 0.05, 0.8
"""An axis, rounded for printing, has this share of its steps within 5% of the usual one. The rest start it anew."""

_STRAIGHT = 0.02
"""The share of its range by which a clock's readings stray from a line. Sorted samples stray by over 10%."""

_EMPTY_BIN, _EMPTY_BINS = 0.02, 0.15
"""A histogram has this share of its bins below 2% of the fullest. For a normal curve out to ±3.3σ it is 15%."""

_EDGE_BIN = 0.5
"""Beside bins that are named as such, it is enough that the counts fall to half, as they do at ±1.2σ."""

_SMOOTH = 0.5
"""The correlation of neighbouring counts. It is 0.78 for bins as wide as the deviation, and near 0 for samples."""

_COUNTS = re.compile(r"count|freq|prob|pdf|densit|hist|hits|occurr|events|weight")


def _values(table: LabTable, column: int) -> np.ndarray:
    values = table.preview(column)
    return values[np.abs(values) < 1e100]


def _middle(values: np.ndarray) -> float:
    """The median, without the 15 ms in which `numpy.median` loads the masked arrays."""
    return float(np.sort(values)[len(values) // 2])


def is_axis(table: LabTable, column: int) -> bool:
    """Whether the column advances evenly, as times and the centres of bins do, perhaps starting over at intervals."""
    values = _values(table, column)
    if len(values) < _LEAST_VALUES:
        return False
    steps = np.diff(values)
    usual = _middle(steps)
    if usual and np.mean(np.abs(steps - usual) <= _STEP_TOLERANCE * abs(usual)) >= _EVEN_STEPS:
        return True
    if not (steps >= 0).all() or values[0] == values[-1]:
        return False
    astray = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return table.columns[column].meaning.role == "counter" or bool(astray <= _STRAIGHT * (values[-1] - values[0]))


def is_setting(table: LabTable, column: int) -> bool:
    """Whether the column repeats one number, or is filled in a few rows only, as for an instrument's settings."""
    values, rows = _values(table, column), len(table.preview(column))
    longest = max(len(table.preview(other)) for other in range(min(len(table.columns), column + 8)))
    few = max(rows, longest) >= 4 * _LEAST_VALUES and 4 * len(values) < max(rows, longest) and len(values) < 20
    return (few and rows > 0) or (len(values) >= _LEAST_VALUES and bool((values == values[0]).all()))


def is_smooth(table: LabTable, column: int) -> bool:
    """Whether neighbouring values are alike, as those of a curve are. For a correlation c, ⟨step²⟩ = 2(1 − c)σ²."""
    values = _values(table, column)
    return len(values) >= _LEAST_VALUES and bool(np.mean(np.diff(values) ** 2) < 2 * (1 - _SMOOTH) * values.var())


def _is_hump(values: np.ndarray) -> bool:
    """Whether positive values rise from next to nothing, as the counts in a histogram's first bins do."""
    empty = values <= _EMPTY_BIN * values.max()
    return bool(empty[0] and empty.mean() >= _EMPTY_BINS)


def _is_grid(values: np.ndarray) -> bool:
    """Whether the values run through evenly spaced levels on both sides of 0, as the bins of a quadrature do."""
    moves = np.diff(values)[np.diff(values) != 0]
    if len(moves) < _LEAST_VALUES // 2 or values[0] >= 0:
        return False
    usual = _middle(moves)
    return bool(usual > 0 and np.mean(np.abs(moves - usual) <= _STEP_TOLERANCE * usual) >= _EVEN_STEPS)


def refuse_histogram(table: LabTable, chosen: Sequence[int]) -> None:
    """Stop if the columns that would be read as samples are a histogram's counts or its bins."""
    if not any(_is_grid(_values(table, n)) or is_smooth(table, n) for n in chosen[:8]):
        return  # They are noise, and no other column need be read.
    numeric = [n for n, column in enumerate(table.columns) if column.numeric and column.meaning.role != "phase"]
    # The bins stand among the first columns, and one column of counts tells as much as a thousand.
    judged = {n: _values(table, n) for n in [*numeric[:4], *chosen[:8]]}
    bins = [n for n in judged if _is_grid(judged[n]) and table.columns[n].meaning.role != "counter"]
    named = [n for n in bins if table.columns[n].meaning.role == "x" or "bin" in table.columns[n].meaning.name]
    for column, values in judged.items():
        if not len(values) or values.min() < 0 or is_axis(table, column):
            continue
        called_counts = bool(_COUNTS.search(table.columns[column].label.casefold()))
        falls_off = bool(named) and values.min() <= _EDGE_BIN * values.max()
        is_counts = is_smooth(table, column) and (falls_off or _is_hump(values))
        if (is_counts and column in chosen) or ((is_counts or called_counts) and set(bins) & set(chosen)):
            centres = f", and {title(table, bins[0])} the bins" if bins else ""
            raise QhtError(
                f"{table.name} is a histogram: {title(table, column)} holds counts or probabilities{centres}. Import "
                "the samples that it was made from, one value for each measurement: the error bars need them."
            )
