"""A NumPy index after an array's name, as in `raw[0,1]` or `data[:,2]`, applied while the array streams past."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

_INDEXED = re.compile(r"(.*?)\s*((?:\[[-+\d\s:,.]*\])+)")


def split_index(name: str) -> tuple[str, list[str]] | None:
    """`raw[0][1,:]` as ("raw", ["0", "1,:"]), or None for a name without an index."""
    match = _INDEXED.fullmatch(name.strip())
    return (match[1], match[2][1:-1].split("][")) if match else None


def select(shape: tuple[int, ...], indices: Sequence[str]) -> list[range | int]:
    """What the indices keep of each axis: a range, or one position where the axis goes. ValueError names a fault.

    >>> select((4, 6, 10), ["-1,::2"])
    [3, range(0, 6, 2), range(0, 10)]
    """
    kept: list[range | int] = [range(side) for side in shape]
    for index in indices:
        axes = {axis: places for axis, places in enumerate(kept) if isinstance(places, range)}
        words = [word.strip() for word in index.strip().removesuffix(",").split(",")]
        if "..." in words:
            place = words.index("...")
            words[place : place + 1] = [":"] * (len(axes) - len(words) + 1)
        if len(words) > len(axes):
            raise ValueError(f"it has {len(axes)} axes, not {len(words)}")
        for (axis, places), word in zip(axes.items(), words, strict=False):
            kept[axis] = _along(places, word)
    return kept


def _along(places: range, word: str) -> range | int:
    if re.fullmatch(r"[-+]?\d{1,18}", word):
        if not -len(places) <= int(word) < len(places):
            raise ValueError(f"{word} is outside an axis of length {len(places):,}")
        return places[int(word)]
    match = re.fullmatch(r"([-+]?\d{1,18})?:([-+]?\d{1,18})?(?::([1-9]\d{0,8})?)?", word.replace(" ", ""))
    if not match:
        raise ValueError(f'"{word}" is neither a whole number nor a forward slice such as 2:8')
    if not (part := places[slice(*(int(number) if number else None for number in match.groups()))]):
        raise ValueError(f"{word} keeps nothing of an axis of length {len(places):,}")
    return part


def strides(shape: Sequence[int], column_major: bool) -> list[int]:
    """For each axis, how far apart in storage two neighbours along it are."""
    return [math.prod(shape[:axis] if column_major else shape[axis + 1 :]) for axis in range(len(shape))]


def selected_pieces(
    pieces: Iterator[np.ndarray], shape: tuple[int, ...], column_major: bool, kept: Sequence[range | int]
) -> Iterator[np.ndarray]:
    """The `kept` values among an array's flat pieces, still in the order of storage."""
    ranges = [range(places, places + 1) if isinstance(places, int) else places for places in kept]
    axes = list(zip(ranges, shape, strides(shape, column_major), strict=True))
    first, last = (sum(places[end] * stride for places, _, stride in axes) for end in (0, -1))
    start = 0
    for piece in pieces:
        if start + len(piece) > first:
            positions = np.arange(start, start + len(piece), dtype=np.int64)
            wanted = np.ones(len(piece), bool)
            for places, side, stride in axes:
                if len(places) < side:
                    along = positions // stride % side - places.start
                    wanted &= (along >= 0) & (along <= places[-1] - places.start) & (along % places.step == 0)
            if wanted.any():
                yield piece[wanted]
        start += len(piece)
        if start > last:
            return
