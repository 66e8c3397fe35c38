"""Writing a sample file block by block, in flat memory."""

import io
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from xxhash import xxh3_64_intdigest

from qhtcli.core.errors import QhtError
from qhtcli.core.samples import BLOCK, MONITORS, Heterodyne, SampleInfo, Source, require_matching_tracks
from qhtcli.files.hdf5 import LIBVER
from qhtcli.files.kinds import stamp
from qhtcli.files.safe_write import atomic_path
from qhtcli.files.schemas.samples import format_version, write_info

CHECKSUMS = "checksums"
"""The group that holds, for each dataset of samples, the XXH3 of each block."""


class _Disk(io.FileIO):
    """A file that keeps a failed write to itself. HDF5 cannot close a file after one, and may crash at exit."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        view = memoryview(data).cast("B")
        written = 0
        try:
            while written < len(view) and self.failure is None:
                written += os.write(self.fileno(), view[written:])
        except OSError as error:
            self.failure = OSError(error.errno, error.strerror)
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


class _Column:
    """One dataset, written a whole chunk at a time. A file of less than a block gets one chunk of its own size."""

    def __init__(self, file: h5py.File, key: str) -> None:
        self.file, self.key = file, key
        self.dataset: Any = None
        self.buffer = np.empty(BLOCK, "<f8")
        self.filled = 0
        self.checksums: list[int] = []

    def append(self, values: np.ndarray) -> None:
        while len(values):
            count = min(len(values), BLOCK - self.filled)
            self.buffer[self.filled : self.filled + count] = values[:count]
            self.filled += count
            values = values[count:]
            if self.filled == BLOCK:
                self._flush()

    def close(self) -> None:
        if self.filled:
            self._flush()
        if self.checksums:
            self.file[f"{CHECKSUMS}/{self.key}"] = np.array(self.checksums, "<u8")

    def _flush(self) -> None:
        block = self.buffer[: self.filled]
        if self.dataset is None:
            self.dataset = self.file.create_dataset(
                self.key, (0,), block.dtype, maxshape=(None,), chunks=block.shape, fletcher32=True
            )
        start = len(self.dataset)
        self.dataset.resize((start + len(block),))
        self.dataset[start:] = block
        self.checksums.append(xxh3_64_intdigest(block.data))
        self.filled = 0


class SampleWriter:
    """Takes samples in acquisition order. Set `info` at any time before the end."""

    def __init__(self, file: h5py.File, disk: _Disk, keys: list[str]) -> None:
        self.info = SampleInfo()
        self.size = 0
        self._disk = disk
        self._columns = {key: _Column(file, key) for key in keys}

    def append(self, x: np.ndarray, phi: np.ndarray | None = None, **monitors: np.ndarray | None) -> None:
        """Add any number of samples: x for a vacuum variance of 1/4, and φ, piezo or fringe if the file has them."""
        arrays = {key: array for key, array in {"x": x, "phi": phi, **monitors}.items() if array is not None}
        self._append(arrays, len(x))

    def append_shots(self, z: np.ndarray) -> None:
        """Add any number of heterodyne shots I + iQ, scaled so that the vacuum has ⟨|z|²⟩ = 1."""
        self._append({"i": z.real, "q": z.imag}, len(z))

    def _append(self, arrays: dict[str, np.ndarray], size: int) -> None:
        if arrays.keys() != self._columns.keys() or any(np.shape(array) != (size,) for array in arrays.values()):
            raise ValueError("append takes one 1-D array for each dataset of the file, all of one length")
        for key, array in arrays.items():
            self._columns[key].append(array)
        self.size += size
        self._disk.raise_failure()

    def close(self) -> None:
        for column in self._columns.values():
            column.close()


@contextmanager
def write_samples(
    path: str | Path, has_phases: bool, monitors: Iterable[str] = (), heterodyne: bool = False
) -> Iterator[SampleWriter]:
    """A writer whose samples appear at `path` only if the block ends without an exception.

    `monitors` names those of MONITORS that come with each sample. A `heterodyne` file takes `append_shots`, or
    else a histogram in its `info`.
    """
    monitors = sorted(monitors, key=MONITORS.index)
    with atomic_path(path) as temporary, _Disk(temporary, "r+") as disk:
        with h5py.File(disk, "w", libver=LIBVER, rdcc_nbytes=0) as file:
            stamp(file, "samples")
            writer = SampleWriter(
                file, disk, ["i", "q"] if heterodyne else ["x", *(["phi"] if has_phases else []), *monitors]
            )
            yield writer
            if heterodyne and not writer.info.heterodyne:
                writer.info = replace(writer.info, heterodyne=Heterodyne())
            if writer.size == 0 and not (writer.info.heterodyne and writer.info.heterodyne.histogram):
                raise QhtError(f"{path}: there are no samples to write.")
            writer.close()
            file.attrs.modify("format_version", format_version(writer.info, bool(monitors)))
            write_info(file, writer.info)
        disk.raise_failure()


def write_source(path: str | Path, source: Source) -> None:
    """Write all that `source` holds to a sample file."""
    require_matching_tracks(source)
    heterodyne = source.info.heterodyne
    with write_samples(path, source.has_phases, source.monitors, heterodyne is not None) as writer:
        writer.info = source.info
        if heterodyne:
            for i, q in () if heterodyne.histogram else source.blocks(0, source.size):
                writer.append_shots(i + 1j * np.asarray(q))
            return
        monitors = [source.monitor_blocks(monitor) for monitor in source.monitors]
        for block, *values in zip(source.blocks(0, source.size), *monitors, strict=True):
            writer.append(*block, **dict(zip(source.monitors, values, strict=True)))
