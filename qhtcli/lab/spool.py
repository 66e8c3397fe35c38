"""Series of values parked on disk, so that a table can be read one way and given out the other in flat memory."""

import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

_SLAB = 1 << 20
"""Values that are kept in memory before they go to disk."""


class Spool:
    """Numbered series of float64. The file has no name, so nothing is left behind, even after SIGKILL."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(8 * _SLAB, dir=None if folder is None else str(folder))  # noqa: SIM115
        self._stretches: dict[int, array] = defaultdict(lambda: array("q"))
        self._end = 0

    def append(self, series: int, values: np.ndarray) -> None:
        self._file.seek(self._end)
        self._file.write(np.asarray(values, float).tobytes())
        self._stretches[series].extend((self._end, len(values)))
        self._end += 8 * len(values)

    def append_columns(self, blocks: Iterable[np.ndarray]) -> None:
        """Take blocks of rows, and keep column j as series j."""
        held: list[np.ndarray] = []
        size = 0
        for block in blocks:
            held.append(block)
            size += block.size
            if size >= _SLAB:
                self._append_slab(held)
                held, size = [], 0
        if held:
            self._append_slab(held)

    def _append_slab(self, blocks: list[np.ndarray]) -> None:
        for series, values in enumerate(np.concatenate(blocks).T):
            self.append(series, values)

    def size(self, series: int) -> int:
        return sum(self._stretches[series][1::2])

    def read(self, series: int) -> Iterator[np.ndarray]:
        stretches = self._stretches[series]
        for start, count in zip(stretches[::2], stretches[1::2], strict=True):
            self._file.seek(start)
            yield np.frombuffer(self._file.read(8 * count))

    def close(self) -> None:
        self._file.close()
