"""`.npy` and `.npz`, read as streams: `numpy.load` would hold the whole array, and a memory map its pages."""

import math
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from tokenize import TokenError
from typing import IO

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.arrays import SLAB, Array, split_fields
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.table import Column

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def npy_arrays(file: LabFile) -> list[Array]:
    array = _array(str(file), "", file.open)
    if array.dtype.hasobject:
        raise QhtError(f"{file} holds pickled Python objects, which are not safe to load. Save an array of numbers.")
    return split_fields(array)


def npz_arrays(file: LabFile) -> list[Array]:
    with _zip_errors(file):
        archive = file.resources.enter_context(zipfile.ZipFile(file.path))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise QhtError(f"{file} is a spreadsheet or a zip archive, not an .npz. Save the table as CSV, or unpack it.")
    arrays = [_array(str(file), name[:-4], partial(_member, file, archive, name)) for name in members]
    return [field for array in arrays if not array.dtype.hasobject for field in split_fields(array)]


@contextmanager
def _zip_errors(file: LabFile) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise QhtError(f"{file} is a truncated or damaged .npz file ({error}). Copy or save it again.") from error


@contextmanager
def _member(file: LabFile, archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    with _zip_errors(file), archive.open(name) as stream:
        yield stream


def _array(name: str, label: str, opener: Opener) -> Array:
    with opener() as stream:
        shape, column_major, dtype = _header(name, stream)
    return Array(Column(label), shape, dtype, partial(_pieces, name, opener), column_major)


def _header(name: str, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    npy = np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on headers from Python 2.
            version = npy.read_magic(stream)
            read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            shape, column_major, dtype = read(stream)
        if version == (3, 0) and dtype.names:  # the layout of version 2, with names in UTF-8
            dtype.names = tuple(field.encode("latin-1").decode() for field in dtype.names)
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError) as error:
        raise QhtError(f"{name} has a damaged .npy header. Copy it again, or write it with numpy.save.") from error
    if min(shape, default=0) < 0 or dtype.itemsize > SLAB:
        raise QhtError(f"{name} declares an array of the shape {shape} and the type {dtype}, which cannot be read.")
    return shape, column_major, dtype


def _pieces(name: str, opener: Opener) -> Iterator[np.ndarray]:
    with opener() as stream:
        shape, _, dtype = _header(name, stream)
        size, step = math.prod(shape), 8 * SLAB // max(dtype.itemsize, 8)
        for start in range(0, size, step):
            wanted = min(step, size - start) * dtype.itemsize
            data = stream.read(wanted)
            if len(data) < wanted:
                raise QhtError(
                    f"{name} is truncated: it declares {size:,} values and holds "
                    f"{start + len(data) // dtype.itemsize:,}. If it is being written, wait until that has finished."
                )
            yield np.frombuffer(data, dtype)
        if stream.read(1):
            raise QhtError(
                f"{name} goes on after the {size:,} values that it declares, as when numpy.save was called more than "
                "once on one open file. Save one array to a file, or several with numpy.savez."
            )
