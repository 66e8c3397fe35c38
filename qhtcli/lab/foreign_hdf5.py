"""Other people's HDF5 files, and MATLAB's v7.3 among them."""

import math
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np

from qhtcli.errors import QhtError
from qhtcli.files.hdf5 import attribute, member, read_hdf5
from qhtcli.lab.arrays import SLAB, Array, split_fields
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.table import Column
from qhtcli.limits import MAX_CHUNK_BYTES

_CACHE_BYTES = 32 << 20
_DEPTH = 16
_NOT_NUMBERS = ("char", "logical")


def hdf5_arrays(file: LabFile) -> list[Array]:
    """Every dataset, by its path. One that is unfit to read is refused only if it is used."""
    with read_hdf5(file.path) as root:
        return [field for array in _walk(file, root, "", set()) for field in split_fields(array)]


def _walk(file: LabFile, group: h5py.Group, prefix: str, seen: set) -> Iterator[Array]:
    seen.add(group.id)
    for key in group:
        if not isinstance(key, str) or key.startswith("#"):  # MATLAB's own bookkeeping is in #refs#.
            continue
        path = prefix + key
        pieces = partial(_pieces, file, path)
        if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
            yield Array(Column(path), (SLAB,), np.dtype(float), pieces)  # unopened, so that using it names the cause
            continue
        item = group.get(key)
        if isinstance(item, h5py.Group) and item.id not in seen and path.count("/") < _DEPTH:
            yield from _walk(file, item, path + "/", seen)
        elif isinstance(item, h5py.Dataset) and _holds_values(item):
            from_matlab = "MATLAB_class" in item.attrs
            shape = item.shape[::-1] if from_matlab else item.shape
            yield Array(Column(path, _unit(item)), shape, _dtype(item), pieces, column_major=from_matlab)


def _holds_values(dataset: h5py.Dataset) -> bool:
    empty = dataset.shape is None or "MATLAB_empty" in dataset.attrs
    return not empty and str(attribute(dataset, "MATLAB_class")) not in _NOT_NUMBERS


def _dtype(dataset: h5py.Dataset) -> np.dtype:
    return np.dtype(complex) if dataset.dtype.names == ("real", "imag") else dataset.dtype


def _unit(dataset: h5py.Dataset) -> str:
    keys = [key for key in dataset.attrs if str(key).lower() in ("unit", "units")]
    return str(attribute(dataset, keys[0])) if keys else ""


def _pieces(file: LabFile, path: str) -> Iterator[np.ndarray]:
    with read_hdf5(file.path, cache_bytes=_CACHE_BYTES) as root:
        dataset = root
        for key in path.split("/"):
            dataset = member(dataset, key, str(file))
        chunk = math.prod(dataset.chunks or (1,))
        if chunk * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
            raise QhtError(f"{file}: {path} has chunks of more than {MAX_CHUNK_BYTES:,} bytes. Use smaller ones.")
        # A compressed chunk is unpacked whole, so it is read whole.
        for slab in _slabs(dataset.shape, max(SLAB, chunk if dataset.compression else 0)):
            values = np.ravel(dataset[slab])
            yield from (values[start : start + SLAB] for start in range(0, len(values), SLAB))


def _slabs(shape: tuple[int, ...], size: int) -> Iterator[tuple]:
    """Indices that cover an array in the order of its storage, `size` values at most at a time."""
    if not shape:
        yield ()
    elif (inner := math.prod(shape[1:])) > size:
        yield from ((index, *rest) for index in range(shape[0]) for rest in _slabs(shape[1:], size))
    else:
        step = size // inner
        yield from ((slice(start, start + step),) for start in range(0, shape[0], step))
