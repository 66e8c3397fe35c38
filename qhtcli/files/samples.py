"""The sample file: /x, and /phi, /piezo or /fringe, or else the /i and /q of heterodyne shots, in acquisition order."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_CHUNK_BYTES
from qhtcli.core.samples import BLOCK, MONITORS, Block, SampleInfo, require_shots
from qhtcli.files.hdf5 import RESTORE, member, read_hdf5, require_file
from qhtcli.files.kinds import require_kind
from qhtcli.files.sample_reader import ColumnReader, first_blank
from qhtcli.files.sample_writer import write_samples, write_source
from qhtcli.files.schemas.samples import read_info

__all__ = ["SampleFile", "open_samples", "write_samples", "write_source"]


@dataclass(frozen=True)
class SampleFile:
    """A `Source` that reads a sample file."""

    name: str
    """The path as it was typed."""
    path: str
    """The absolute path, for workers that have another current folder."""
    size: int
    has_phases: bool
    monitors: tuple[str, ...]
    info: SampleInfo
    cache_bytes: int
    """Room for one compressed chunk, which would otherwise be unpacked again for each block in it."""
    state: tuple[int, int]
    """The size and modification time that the file had when it was checked."""

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        require_shots(self)
        stop = min(stop, self.size)
        key, beside = ("i", "q") if self.info.heterodyne else ("x", "phi" if self.has_phases else None)
        self._require_unchanged()
        with read_hdf5(self.path, self.name, self.cache_bytes) as file:
            quadratures = ColumnReader(file, key, self.name)
            phases = ColumnReader(file, beside, self.name) if beside else None
            fill = file[key].fillvalue
            for first in range(start, stop, BLOCK):
                length = min(BLOCK, stop - first)
                x = quadratures.read(first, length)
                phi = phases.read(first, length) if phases else None
                if (blank := first_blank(x, fill)) is not None:
                    raise QhtError(
                        f"{self.name}: /{key} is {fill:g} throughout a stretch at sample {first + blank + 1:,}, so "
                        "that part was never written or is damaged. Let the recording finish, or cut the stretch out."
                    )
                if first + length == stop:
                    self._require_unchanged()
                yield x, phi

    def monitor_blocks(self, monitor: str) -> Iterator[np.ndarray]:
        with read_hdf5(self.path, self.name, self.cache_bytes) as file:
            values = ColumnReader(file, monitor, self.name)
            for first in range(0, self.size, BLOCK):
                self._require_unchanged()
                yield values.read(first, min(BLOCK, self.size - first))

    def _require_unchanged(self) -> None:
        if _state(self.path, self.name) != self.state:
            raise QhtError(f"{self.name} changed while it was being read. Try again when nothing is writing to it.")


def open_samples(path: str | Path) -> SampleFile:
    """Check all of a sample file but its values, which are checked as they are read."""
    name = str(path)
    state = _state(name, name)
    with read_hdf5(path) as file:
        version = require_kind(file, "samples", name)
        info = read_info(file["/"], name, version)
        if info.heterodyne and (histogram := info.heterodyne.histogram):
            return SampleFile(name, os.path.realpath(path), histogram.size, False, (), info, 0, state)
        keys = ("i", "q") if info.heterodyne else ("x", "phi", *MONITORS) if version > 1 else ("x", "phi")
        for key in keys if info.heterodyne else keys[:1]:
            if key not in file:
                raise QhtError(f"{name} has no dataset /{key}. A sample file holds the quadratures there.")
        columns = {key: _column(file, key, name) for key in keys if file.id.links.exists(key.encode())}
        size = len(columns[keys[0]])
        for key, column in columns.items():
            if len(column) != size:
                raise QhtError(
                    f"{name}: /{keys[0]} and /{key} differ in length ({size:,} and {len(column):,}). "
                    f"Each sample needs one {'phase' if key == 'phi' else 'value'}. If the file is being written, "
                    "wait until that has finished."
                )
        if size == 0:
            raise QhtError(f"{name} is empty: it holds no samples.")
        cache_bytes = max(_cache_bytes(column, name) for column in columns.values())
    monitors = tuple(key for key in MONITORS if key in columns)
    return SampleFile(name, os.path.realpath(path), size, "phi" in columns, monitors, info, cache_bytes, state)


def _state(path: str, name: str) -> tuple[int, int]:
    status = require_file(path, name)
    return status.st_size, status.st_mtime_ns


def _column(file: h5py.File, key: str, name: str) -> h5py.Dataset:
    dataset = member(file, key, name)
    if not isinstance(dataset, h5py.Dataset):
        found = "not a dataset"
    elif dataset.dtype.kind != "f":
        found = f"of the type {dataset.dtype}"
    elif dataset.shape is None or dataset.ndim != 1:
        found = f"of the shape {dataset.shape}"
    elif dataset.chunks and not _has_sound_index(dataset):
        raise QhtError(f"{name} is damaged: the index of the chunks of /{key} is corrupted. {RESTORE}")
    else:
        return dataset
    raise QhtError(
        f"{name}: /{key} is {found}, but must be a 1-D dataset of floating-point numbers. "
        "`qhtcli import` converts other layouts and raw counts."
    )


def _has_sound_index(dataset: h5py.Dataset) -> bool:
    """Whether the chunks follow one another. The usual index has no checksum, and a chunk that it loses reads as 0."""
    if not hasattr(dataset.id, "chunk_iter"):  # h5py was built on an HDF5 before 1.10.10.
        return True
    starts = count(0, dataset.chunks[0])
    least = 5 if dataset.fletcher32 else 1  # HDF5 crashes on a chunk that is shorter than its checksum.

    def is_faulty(chunk: h5py.h5d.StoreInfo) -> bool | None:
        return chunk.chunk_offset[0] != next(starts) or chunk.size < least or None  # None goes on to the next.

    return not dataset.id.chunk_iter(is_faulty)


def _cache_bytes(dataset: h5py.Dataset, name: str) -> int:
    """The size of a chunk that must be read whole. HDF5 reads any other straight into our buffer."""
    pipeline = dataset.id.get_create_plist()
    filters = [pipeline.get_filter(index)[0] for index in range(pipeline.get_nfilters())]
    size = dataset.chunks[0] * dataset.dtype.itemsize if filters else 0
    if missing := [number for number in filters if not h5py.h5z.filter_avail(number)]:
        problem = f"needs the HDF5 filter {missing[0]}, which is not installed"
    elif size > MAX_CHUNK_BYTES:
        problem = f"has compressed chunks of {size:,} bytes, past the limit of {MAX_CHUNK_BYTES:,}"
    else:
        return size
    raise QhtError(f"{name}: {dataset.name} {problem}. Write it again uncompressed, or with gzip in small chunks.")
