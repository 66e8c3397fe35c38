"""Counting the points at which a converter reached its rails.

The rails are seldom known: a converter of 8 or 12 bits may be stored in 16, or as volts. But noise thins out towards
its extremes, so a greatest or least value that is commoner than the next one is a rail.
"""

import numpy as np

_PILE = 5
"""Points at one extreme value in a block, beyond twice those at the next value, that noise does not give."""


class RailWatch:
    """Takes blocks of one file's stored values, and counts the points that it `watched` and that were `clipped`."""

    def __init__(self) -> None:
        self.watched = self.clipped = 0
        self._last: list[float | None] = [None, None]
        self._rails: list[float | None] = [None, None]

    def watch(self, values: np.ndarray, core: slice) -> None:
        """`values` has the shape (segments, points), of which only the points `core` count."""
        inside = values[:, core]
        self.watched += inside.size
        limits = np.iinfo(values.dtype) if values.dtype.kind in "iu" else None
        for side, extreme in enumerate((np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None))):
            if (limits and extreme == (limits.min, limits.max)[side]) or (
                self._last[side] in (None, extreme) and self._rails[side] != extreme and _is_pile(values, extreme, side)
            ):
                self._rails[side] = extreme
            if self._rails[side] == extreme:
                self.clipped += int(np.count_nonzero(inside == extreme))
            self._last[side] = extreme


def _is_pile(values: np.ndarray, extreme: float, is_top: int) -> bool:
    at_extreme = values == extreme
    if (count := np.count_nonzero(at_extreme)) < _PILE:
        return False
    others = values[~at_extreme]
    following = (np.fmax if is_top else np.fmin).reduce(others) if others.size else extreme
    return bool(count >= _PILE + 2 * np.count_nonzero(others == following))
