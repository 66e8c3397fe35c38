"""Telling formats apart by their first bytes, and listing the arrays of NumPy, MATLAB and HDF5 files.

`.npy`, `.npz` and HDF5 (with MATLAB v7.3) are read as streams: `numpy.load` would hold a whole array in memory, and a
memory map its pages. Older MATLAB files are in matlab.py.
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
from qhtcli.core.limits import MAX_CHUNK_BYTES, MAX_PHASES
from qhtcli.files.hdf5 import attribute, is_external, member, read_hdf5, require_values
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import natural_order
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.array_table import array_table
from qhtcli.lab.tables.arrays import SLAB, StoredArray, split_fields, unreadable
from qhtcli.lab.tables.matlab import matlab_arrays, matlab_object
from qhtcli.lab.tables.spreadsheets import is_workbook, workbook_table
from qhtcli.lab.tables.table import Column, LabTable
from qhtcli.lab.tables.text.lists import holds_lists, plain_rows
from qhtcli.lab.tables.text.tables import text_table

Reader = Callable[[InputFile], list[StoredArray]]
Opener = Callable[[], AbstractContextManager[IO[bytes]]]
Route = tuple[Any, ...]
"""The way from the root of an HDF5 file to an item, as names and references."""

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_CACHE_BYTES = 32 << 20
"""Room for the chunks that one slab of an HDF5 matrix cuts through."""

_DEPTH = 16
"""Levels of HDF5 groups that are searched. No lab nests deeper, and a damaged file may nest without end."""

_MATLAB_NUMBERS = re.compile(r"double|single|u?int\d+")
"""Other classes are not read. A string, a date or a table is stored as integers that only point to its content."""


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
    return form, sorted(arrays, key=lambda array: array.is_extra)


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
    arrays = [_pickled(file, array) if array.dtype.hasobject else array for array in arrays]
    return [field for array in arrays for field in split_fields(array)]


def _pickled(file: InputFile, array: StoredArray) -> StoredArray:
    """Arrays of different lengths, which may be the samples. A single object is a dictionary of settings."""
    label = array.column.label
    message = f"{file}: {label} holds pickled Python objects, which are not safe to load. Save arrays of numbers."
    return unreadable(label, message, array.size if array.size > 1 else 0)


@contextmanager
def _zip_errors(file: InputFile) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # a password, or a method of compression that Python lacks
        raise QhtError(f"{file} cannot be unpacked here ({error}). Save it with numpy.savez.") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, OSError) as error:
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
            shape, column_major, dtype = read(stream, max_header_size=1 << 18)  # A table may have many fields.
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


def hdf5_arrays(file: InputFile) -> list[StoredArray]:
    """Every dataset, by its path. One that is unfit to read is refused only if it is used."""
    with read_hdf5(file.path) as root:
        return [field for array in _hdf5_item(file, root, "", (), set()) for field in split_fields(array)]


def _hdf5_item(file: InputFile, item: Any, label: str, route: Route, seen: set) -> Iterator[StoredArray]:
    """The arrays in a group or a dataset. `seen` has the groups and cell arrays so far, since links may form loops."""
    if not isinstance(item, h5py.Group | h5py.Dataset) or item.id in seen or len(route) > _DEPTH:
        return
    if "MATLAB_sparse" in item.attrs or "MATLAB_empty" in item.attrs or str(attribute(item, "CLASS")) == "TINDEX":
        return  # The last is the index that pandas keeps beside a table.
    kind = str(attribute(item, "MATLAB_class", "double"))
    if isinstance(item, h5py.Group):
        seen.add(item.id)
        yield from _hdf5_group(file, item, label, route, seen)
    elif kind == "cell" and _holds_references(item):
        yield from _matlab_cells(file, item, label, "", route, seen)
    elif not _MATLAB_NUMBERS.fullmatch(kind):
        yield from matlab_object(file, label, kind)
    elif item.shape is not None:
        yield _hdf5_dataset(file, item, label, route)


def _hdf5_group(file: InputFile, group: h5py.Group, label: str, route: Route, seen: set) -> Iterator[StoredArray]:
    for key in group:
        if key in ("#refs#", "#subsystem#"):  # MATLAB's own bookkeeping
            continue
        name = key if isinstance(key, str) else key.decode("cp1252", "replace")
        path, onward = f"{label}/{name}" if label else name, (*route, key)
        if is_external(group, key):
            # The link is not followed. It is listed, so that choosing it gives an error that names the cause.
            yield StoredArray(Column(path), (SLAB,), np.dtype(float), partial(_hdf5_pieces, file, path, onward))
            continue
        item = group.get(key)
        if "MATLAB_class" in group.attrs and _holds_references(item) and "MATLAB_class" not in item.attrs:
            yield from _matlab_cells(file, item, label, f"/{name}", route, seen)  # a field of an array of structs
        else:
            yield from _hdf5_item(file, item, path, onward, seen)


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.size) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _matlab_cells(
    file: InputFile, cells: h5py.Dataset, label: str, field: str, route: Route, seen: set
) -> Iterator[StoredArray]:
    """The elements of a cell array, or one `field` of an array of structs. Both are references into /#refs#."""
    seen.add(cells.id)
    if cells.size > MAX_PHASES:
        yield unreadable(label + field, f"{file}: {label} has over {MAX_PHASES:,} elements. Join them into one array.")
        return
    root = cells.file
    for number, reference in enumerate(np.ravel(require_values(cells, label + field, str(file))[()]), 1):
        path = (label if cells.size == 1 else f"{label}{{{number}}}") + field
        yield from _hdf5_item(file, root[reference] if reference else None, path, (*route, reference), seen)


def _hdf5_dataset(file: InputFile, dataset: h5py.Dataset, label: str, route: Route) -> StoredArray:
    try:
        dtype = _dtype(dataset)
    except (TypeError, ValueError) as error:
        message = f"{file}: {label} has a type that NumPy lacks ({error}). Save it in double precision."
        return unreadable(label, message, dataset.size)
    if isinstance(rows := h5py.check_vlen_dtype(dtype), np.dtype) and rows.kind in "iufc":
        return unreadable(label, f"{file}: {label} has rows of varying length. Save each row as a dataset.")
    from_matlab = "MATLAB_class" in dataset.attrs
    shape, pieces = dataset.shape[::-1] if from_matlab else dataset.shape, partial(_hdf5_pieces, file, label, route)
    column = Column(label, _unit(dataset))
    is_extra = bool(dtype.shape) or any(not isinstance(step, str) or step.startswith("#") for step in route)
    return StoredArray(column, shape + dtype.shape, dtype.base, pieces, from_matlab, is_extra=is_extra)


def _dtype(dataset: h5py.Dataset) -> np.dtype:
    return np.dtype(complex) if dataset.dtype.names == ("real", "imag") else dataset.dtype


def _unit(dataset: h5py.Dataset) -> str:
    keys = [key for key in dataset.attrs if str(key).lower() in ("unit", "units")]
    return str(attribute(dataset, keys[0])) if keys else ""


def _hdf5_pieces(file: InputFile, path: str, route: Route) -> Iterator[np.ndarray]:
    with read_hdf5(file.path, cache_bytes=_CACHE_BYTES) as root:
        dataset = root
        for step in route:
            dataset = root[step] if isinstance(step, h5py.Reference) else member(dataset, step, str(file))
        if isinstance(route[-1], h5py.Reference):
            require_values(dataset, path, str(file))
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
