"""One input file, with the progress bar and the scratch space that reading it needs."""

import gzip
import os
import tempfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, cast

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import Progress
from qhtcli.core.notices import Notice

_SPOOL_VALUES = 1 << 20
"""Values that are kept in memory before they go to disk."""


class Spool:
    """Numbered series of float64, parked on disk.

    With it a table is read row by row and given out column by column, in memory that does not grow. The temporary
    file has no name, so nothing is left behind, even after SIGKILL.
    """

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.SpooledTemporaryFile(8 * _SPOOL_VALUES, dir=None if folder is None else str(folder))  # noqa: SIM115
        self._stretches: dict[int, array] = defaultdict(lambda: array("q"))
        self._end = 0

    def append(self, series: int, values: np.ndarray) -> None:
        self._file.seek(self._end)
        self._file.write(np.asarray(values, float).tobytes())
        self._stretches[series].extend((self._end, len(values)))
        self._end += 8 * len(values)

    def append_columns(self, blocks: Iterable[np.ndarray]) -> None:
        """Take blocks of rows, and keep column j as series j."""
        pending: list[np.ndarray] = []
        size = 0
        for block in blocks:
            pending.append(block)
            size += block.size
            if size >= _SPOOL_VALUES:
                self._append_slab(pending)
                pending, size = [], 0
        if pending:
            self._append_slab(pending)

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


@dataclass(frozen=True)
class InputFile:
    """A file while it is being read."""

    path: Path
    scratch: Path | None
    """The folder for temporary data, which may be as large as the file."""
    progress: Progress
    resources: ExitStack
    """Closed when the file has been read."""
    as_text: IO[bytes] | None = None
    """A temporary text that is read in place of the file."""
    form: str = "text"
    """The file's own format in words, if it is read as text."""
    notices: list[Notice] = field(default_factory=list)
    """The reader adds its warnings about the file."""

    def __str__(self) -> str:
        return str(self.path)

    def rewritten(self, text: Iterable[str], form: str) -> "InputFile":
        """The file with this text for its content. The text goes to a temporary file without a name."""
        stored = self.resources.enter_context(tempfile.TemporaryFile(dir=self.scratch))  # noqa: SIM115
        stored.writelines(part.encode("utf-8", "replace") for part in text)
        stored.flush()
        return replace(self, as_text=stored, form=form)

    @property
    def is_gzipped(self) -> bool:
        if self.as_text:
            return False
        with self.path.open("rb") as raw:
            return raw.read(2) == b"\x1f\x8b"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, unpacked if the file is gzipped."""
        try:
            with open(os.dup(self.as_text.fileno()) if self.as_text else self.path, "rb") as raw:
                raw.seek(0)
                yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if self.is_gzipped else raw
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise QhtError(f"{self} is a truncated or damaged gzip file ({error}). Copy it again.") from error
        except OSError as error:
            raise QhtError(f"{self}: cannot read: {error.strerror or error}.") from error

    def advance(self, done: int, total: int) -> None:
        self.progress(f"Reading {self.path.name}", done, total)

    def advance_to(self, descriptor: int) -> None:
        """Show how far the open file has been read, which for a gzipped one is counted in packed bytes."""
        self.advance(os.lseek(descriptor, 0, os.SEEK_CUR), os.fstat(descriptor).st_size)

    def spool(self) -> Spool:
        spool = Spool(self.scratch)
        self.resources.callback(spool.close)
        return spool
