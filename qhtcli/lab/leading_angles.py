"""The first value of each series may be its angle, as in a matrix that was saved with its phases on top."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qhtcli.lab.request import Request
from qhtcli.lab.table import PREVIEW, Column, Series

LEAST_ROWS = 8
"""Rows from which the spread of a column can be judged."""


def are_angles(rows: np.ndarray, request: Request) -> bool:
    """Whether the first row is evenly spaced, is what --phases gives, or lies far outside the noise below it."""
    first, below = rows[0], rows[1:][np.isfinite(rows[1:]).all(axis=1)]
    if len(first) < 2 or not (np.abs(first) < 1e6).all() or len(set(first)) < len(first):
        return False
    if _evenly_spaced(first) and not (len(below) and _evenly_spaced(below[0])):
        return True
    if request.phases is not None and len(request.phases) == len(first):
        listed = (request.phases, np.degrees(request.phases))
        if any(np.allclose(first, phases, atol=0.006) for phases in listed):
            return True
    if len(below) < LEAST_ROWS or not (spread := below.clip(-1e100, 1e100).std(axis=0)).all():
        return False
    outliers = int(np.count_nonzero(np.abs(first - np.median(below, axis=0)) > 8 * spread))
    return 2 * outliers >= max(len(first), 3)


def _evenly_spaced(values: np.ndarray) -> bool:
    """Too well for chance: a few values must include 0."""
    if len(values) < 3 or (len(values) < 5 and 0 not in values):
        return False
    steps = np.diff(values.clip(-1e100, 1e100))
    return bool(steps.mean() != 0 and np.abs(steps - steps.mean()).max() <= 0.03 * abs(steps.mean()))


def label_by_leading_angles(series: list[Series], request: Request) -> list[Series]:
    """The series as they are, or with their first values as labels if those are angles."""
    starts = [next(one.read(), np.empty(0))[:PREVIEW].copy() for one in series]
    length = min(map(len, starts), default=0)
    if length < 2 or not are_angles(np.array([start[:length] for start in starts]).T, request):
        return series
    return [with_label(one, f"{start[0]:.15g}") for one, start in zip(series, starts, strict=True)]


def with_label(series: Series, label: str) -> Series:
    """The series without its first value, which stood for this label."""
    return replace(series, column=Column(label), size=series.size - 1, read=partial(_after_first, series))


def _after_first(series: Series) -> Iterator[np.ndarray]:
    return (block[1:] if index == 0 else block for index, block in enumerate(series.read()))
