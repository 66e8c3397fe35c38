"""Telling formats apart by their first bytes, and listing the arrays of NumPy, MATLAB and HDF5 files.

`.npy`, `.npz` and HDF5 (with MATLAB v7.3) are read as streams: `numpy.load` would hold a whole array in memory, and a
memory map its pages. Older MATLAB files can only be loaded whole.
"""

import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from tokenize import TokenError
from typing import IO, Any

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_CHUNK_BYTES
from qhtcli.files.hdf5 import attribute, member, read_hdf5
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.array_table import array_table
from qhtcli.lab.tables.arrays import SLAB, StoredArray, split_fields
from qhtcli.lab.tables.spreadsheets import is_workbook, workbook_table
from qhtcli.lab.tables.table import Column, LabTable
from qhtcli.lab.tables.text.lists import holds_lists, plain_rows
from qhtcli.lab.tables.text.tables import text_table

Reader = Callable[[InputFile], list[StoredArray]]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]


_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_CACHE_BYTES = 32 << 20
"""Room for the chunks that one slab of an HDF5 matrix cuts through."""

_DEPTH = 16
"""Levels of HDF5 groups that are searched. No lab nests deeper, and a damaged file may nest without end."""

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
"""Every other class is left out. A string, a date or a table is stored as integers that only point to its content."""


def open_table(file: InputFile, options: ReadOptions) -> tuple[LabTable, ReadOptions]:
    """The file as a table, and the options as they apply to that table."""
    if stored := stored_arrays(file):
        return array_table(file, *stored, options)
    if is_workbook(file):
        return workbook_table(file, options)
    if holds_lists(file):
        file, options = file.rewritten(plain_rows(file), "lists"), replace(options, decimal=".")
    return text_table(file, options), options


def stored_arrays(file: InputFile) -> tuple[str, list[StoredArray]] | None:
    """The format in words and the arrays of a NumPy, MATLAB or HDF5 file. None for text or a spreadsheet."""
    with file.open() as stream:
        start = stream.read(32)
    found = next((entry for signature, entry in _SIGNATURES.items() if start.startswith(signature)), None)
    if found is None and h5py.is_hdf5(file.path):  # after a user block
        found = ("HDF5", hdf5_arrays)
    if found is None and file.path.suffix.lower() == ".mat" and b"\0" in start:  # version 4 has no signature
        found = ("MATLAB", matlab_arrays)
    if start.startswith(_OLD_EXCEL):
        raise QhtError(
            f"{file} is in Excel's old format, .xls, or is protected by a password. Save it as .xlsx or CSV."
        )
    if found is None or (found[1] is npz_arrays and is_workbook(file)):
        return None
    form, reader = found
    if reader in (npz_arrays, hdf5_arrays) and file.is_gzipped:
        raise QhtError(f"{file} is a gzipped {form} file, which cannot be read in place. Unpack it with gunzip.")
    arrays = reader(file)
    if reader in (hdf5_arrays, matlab_arrays):  # These keep their arrays in the order of the alphabet.
        arrays = natural_order(arrays, lambda array: array.column.label)
    return form, arrays


def npy_arrays(file: InputFile) -> list[StoredArray]:
    array = _npy_array(str(file), "", file.open)
    if array.dtype.hasobject:
        raise QhtError(f"{file} holds pickled Python objects, which are not safe to load. Save an array of numbers.")
    return split_fields(array)


def npz_arrays(file: InputFile) -> list[StoredArray]:
    with _zip_errors(file):
        archive = file.resources.enter_context(zipfile.ZipFile(file.path))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    if not members:
        raise QhtError(f"{file} is a zip archive, but no .npz or .xlsx. Save a spreadsheet as CSV, or unpack it.")
    arrays = [_npy_array(str(file), name[:-4], partial(_npz_member, file, archive, name)) for name in members]
    return [field for array in arrays if not array.dtype.hasobject for field in split_fields(array)]


@contextmanager
def _zip_errors(file: InputFile) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError) as error:
        raise QhtError(
            f"{file} is a truncated or damaged .npz or .xlsx file ({error}). Copy or save it again."
        ) from error


@contextmanager
def _npz_member(file: InputFile, archive: zipfile.ZipFile, name: str) -> Iterator[IO[bytes]]:
    with _zip_errors(file), archive.open(name) as stream:
        yield stream


def _npy_array(name: str, label: str, opener: Opener) -> StoredArray:
    with opener() as stream:
        shape, column_major, dtype = _npy_header(name, stream)
    return StoredArray(Column(label), shape, dtype, partial(_npy_pieces, name, opener), column_major)


def _npy_header(name: str, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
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


def _npy_pieces(name: str, opener: Opener) -> Iterator[np.ndarray]:
    with opener() as stream:
        shape, _, dtype = _npy_header(name, stream)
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


def matlab_arrays(file: InputFile) -> list[StoredArray]:
    """The variables, with the fields of a struct as `run/x` and the elements of a cell array as `data{2}`."""
    from scipy.io import loadmat

    with file.open() as stream, warnings.catch_warnings():
        # SciPy only warns of a variable that it could not read. It also warns about sound files: of a repeated name
        # "None" for strings and dates, and of its own plans for sparse matrices.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", r'Unreadable variable|Duplicate variable name "(?!None")|.*may be corrupt')
        try:
            variables = loadmat(stream)
        except Exception as error:  # A damaged file can raise nearly anything.
            raise QhtError(
                f"{file} is not a MATLAB file that can be read ({error or type(error).__name__}). "
                "Copy it again, or save it with -v7.3."
            ) from error
    return [
        array
        for name, value in variables.items()
        if not name.startswith("__")
        for array in _matlab_variable(name, value)
    ]


def _matlab_variable(name: str, value: Any) -> Iterator[StoredArray]:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    # A string or a date is opaque, with integers inside that are no data. A sparse matrix is no ndarray.
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabOpaque | MatlabFunction):
        return
    if not value.dtype.hasobject:
        yield StoredArray(Column(name), value.shape, value.dtype, partial(_matlab_pieces, value), column_major=True)
        return
    for index, element in enumerate(value.ravel("F"), 1):
        label = name if value.size == 1 else f"{name}{{{index}}}"
        for field in value.dtype.names or ():
            yield from _matlab_variable(f"{label}/{field}", element[field])
        if value.dtype.names is None:
            yield from _matlab_variable(label, element)


def _matlab_pieces(value: np.ndarray) -> Iterator[np.ndarray]:
    flat = value.ravel("F")
    return (flat[start : start + SLAB] for start in range(0, len(flat), SLAB))


def hdf5_arrays(file: InputFile) -> list[StoredArray]:
    """Every dataset, by its path. One that is unfit to read is refused only if it is used."""
    with read_hdf5(file.path) as root:
        return [field for array in _hdf5_group(file, root, "", set()) for field in split_fields(array)]


def _hdf5_group(file: InputFile, group: h5py.Group, prefix: str, seen: set) -> Iterator[StoredArray]:
    seen.add(group.id)
    for key in group:
        if not isinstance(key, str) or key.startswith("#"):  # MATLAB's own bookkeeping is in #refs#.
            continue
        path = prefix + key
        pieces = partial(_hdf5_pieces, file, path)
        if isinstance(group.get(key, getlink=True), h5py.ExternalLink):
            # The link is not followed. It is listed, so that choosing it gives an error that names the cause.
            yield StoredArray(Column(path), (SLAB,), np.dtype(float), pieces)
            continue
        item = group.get(key)
        if (
            isinstance(item, h5py.Group)
            and "MATLAB_sparse" not in item.attrs
            and item.id not in seen
            and path.count("/") < _DEPTH
        ):
            yield from _hdf5_group(file, item, path + "/", seen)
        elif isinstance(item, h5py.Dataset) and _holds_values(item):
            from_matlab = "MATLAB_class" in item.attrs
            shape = item.shape[::-1] if from_matlab else item.shape
            yield StoredArray(Column(path, _unit(item)), shape, _dtype(item), pieces, column_major=from_matlab)


def _holds_values(dataset: h5py.Dataset) -> bool:
    empty = dataset.shape is None or "MATLAB_empty" in dataset.attrs
    kind = str(attribute(dataset, "MATLAB_class")) if "MATLAB_class" in dataset.attrs else "double"
    return not empty and bool(_MATLAB_NUMBERS.fullmatch(kind))


def _dtype(dataset: h5py.Dataset) -> np.dtype:
    return np.dtype(complex) if dataset.dtype.names == ("real", "imag") else dataset.dtype


def _unit(dataset: h5py.Dataset) -> str:
    keys = [key for key in dataset.attrs if str(key).lower() in ("unit", "units")]
    return str(attribute(dataset, keys[0])) if keys else ""


def _hdf5_pieces(file: InputFile, path: str) -> Iterator[np.ndarray]:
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


_SIGNATURES: dict[bytes, tuple[str, Reader]] = {
    b"\x93NUMPY": ("NumPy array", npy_arrays),
    b"PK\x03\x04": ("NumPy archive", npz_arrays),
    b"MATLAB 7.3": ("MATLAB v7.3", hdf5_arrays),
    b"MATLAB 5.0": ("MATLAB", matlab_arrays),
    b"\x89HDF": ("HDF5", hdf5_arrays),
}
