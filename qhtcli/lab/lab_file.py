"""One input file, with the progress bar and the scratch space that reading it needs."""

import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from qhtcli.errors import QhtError
from qhtcli.lab.spool import Spool
from qhtcli.mapping import Progress


@dataclass(frozen=True)
class LabFile:
    """A file while it is being read."""

    path: Path
    scratch: Path | None
    """The folder for temporary data, which may be as large as the file."""
    progress: Progress
    resources: ExitStack
    """Closed when the file has been read."""

    def __str__(self) -> str:
        return str(self.path)

    @property
    def is_gzipped(self) -> bool:
        with self.path.open("rb") as raw:
            return raw.read(2) == b"\x1f\x8b"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, unpacked if the file is gzipped."""
        try:
            with self.path.open("rb") as raw:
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
