"""Reading one dataset of a sample file block by block, into a buffer that is used again."""

from contextlib import suppress

import h5py
import numpy as np
from xxhash import xxh3_64_intdigest

from qhtcli.core.errors import QhtError
from qhtcli.core.samples import BLOCK
from qhtcli.files.hdf5 import RESTORE, member
from qhtcli.files.sample_writer import CHECKSUMS

_FLETCHER_BYTES = 4
_RUN = 64
"""Equal values in a row that are no accident, even from a coarse digitiser."""
_STRIDE = 256


class ColumnReader:
    """Blocks of a dataset such as /x as contiguous float64.

    Our own files carry two checksums. HDF5's Fletcher-32 stays right when a program edits the values, but costs
    more than the read. So a chunk is first read raw and compared with its XXH3 in /checksums, and HDF5 is left to
    judge only a chunk that differs.
    """

    def __init__(self, file: h5py.File, key: str, name: str) -> None:
        self._name = name
        self._dataset = file[key]
        self._values = np.empty(BLOCK + 1)  # The last element takes the Fletcher-32 that ends a raw chunk.
        self._stored = self._values if self._dataset.dtype == np.float64 else np.empty(BLOCK, self._dataset.dtype)
        self._in_file, self._in_memory = self._dataset.id.get_space(), h5py.h5s.create_simple((BLOCK,))
        self._type = h5py.h5t.py_create(self._stored.dtype)
        self._checksums = self._read_checksums(file, key)

    def read(self, start: int, count: int) -> np.ndarray:
        """`count` values from `start`, valid until the next call."""
        if not self._read_raw(start, count):
            self._read_through_filters(start, count)
        return self._values[:count]

    def _read_checksums(self, file: h5py.File, key: str) -> np.ndarray | None:
        dataset = self._dataset
        as_we_write = dataset.dtype == np.float64 and dataset.chunks == (min(BLOCK, len(dataset)),)
        if not (as_we_write and dataset.fletcher32 and f"{CHECKSUMS}/{key}" in file):
            return None
        checksums = member(member(file, CHECKSUMS, self._name), key, self._name)
        return checksums[()] if checksums.shape == (-(-len(dataset) // BLOCK),) else None

    def _read_raw(self, start: int, count: int) -> bool:
        if self._checksums is None or start % BLOCK:
            return False
        with suppress(ValueError):  # The chunk is larger than we wrote it.
            _, chunk = self._dataset.id.read_direct_chunk((start,), out=self._values.view(np.uint8))
            if len(chunk) >= 8 * count + _FLETCHER_BYTES:
                return xxh3_64_intdigest(self._values[:count].data) == int(self._checksums[start // BLOCK])
        return False

    def _read_through_filters(self, start: int, count: int) -> None:
        self._in_file.select_hyperslab((start,), (count,))
        self._in_memory.select_hyperslab((0,), (count,))
        try:
            self._dataset.id.read(self._in_memory, self._in_file, self._stored, self._type)
        except OSError as error:
            raise QhtError(
                f"{self._name} is damaged: {self._dataset.name} is corrupted or unreadable between samples "
                f"{start + 1:,} and {start + count:,}. {RESTORE}"
            ) from error
        if self._stored is not self._values:  # NumPy converts several times faster than HDF5 does.
            with np.errstate(all="ignore"):
                self._values[:count] = self._stored[:count]


def first_blank(x: np.ndarray, fill: float) -> int | None:
    """An index in a run of the fill value, which no detector gives. A run of 4 KiB, or one at the end, is found.

    Space that was allocated and never written reads that way, as does a hole left by an interrupted copy.
    """
    suspects = (_STRIDE * (x[::_STRIDE] == fill).nonzero()[0]).tolist()
    if x[-1] == fill and len(x) >= _RUN:
        suspects.append(len(x) - _RUN)
    return next((index for index in suspects if np.count_nonzero(x[index : index + _RUN] == fill) == _RUN), None)
