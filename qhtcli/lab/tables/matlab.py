"""MATLAB files before v7.3, which is HDF5. SciPy reads them, one variable at a time and each of those whole.

After 128 bytes of header, each variable is a tag (type, bytes) and a matrix, which may be compressed. The matrix starts
with its class and flags, its shape and its name, so an array of numbers can be listed without being read.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.tables.arrays import SLAB, StoredArray, unreadable
from qhtcli.lab.tables.table import Column

_HEADER = 128
_PLAIN, _MATRIX, _COMPRESSED = (*range(1, 8), 9, 12, 13, 16, 17, 18), 14, 15
"""The types in a tag."""

_CONTAINERS, _TEXT, _SPARSE, _OPAQUE = (1, 2, 3), 4, 5, 17
_NUMBERS = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
"""The classes of a matrix. Containers are cells, structs and objects. Tables, strings and dates are opaque."""

_COMPLEX, _LOGICAL = 0x800, 0x200

_HOLDS_NUMBERS = ("table", "timetable", "timeseries", "Map", "containers.Map", "dictionary")


def matlab_object(file: InputFile, label: str, kind: str) -> Iterator[StoredArray]:
    """An object that only MATLAB can read is listed if it may hold the samples, as a table may and a date may not."""
    if kind in _HOLDS_NUMBERS:
        yield unreadable(label, f"{file}: {label} is a {kind}, which only MATLAB can read. Save its columns as arrays.")


def matlab_arrays(file: InputFile) -> list[StoredArray]:
    """The variables, with the fields of a struct as `run/x` and the elements of a cell array as `data{2}`."""
    with file.open() as stream:
        header = stream.read(_HEADER)
        if b"\0" in header[:4]:  # Version 4 has no header, and only plain matrices.
            variables = _load(file, header + stream.read())
            return [array for name, value in variables.items() for array in _arrays(file, name, value, value)]
        order, arrays, start, end = "<" if header[-2:] == b"IM" else ">", [], _HEADER, stream.seek(0, io.SEEK_END)
        try:
            while start < end:
                stream.seek(start)
                kind, size = struct.unpack(order + "II", stream.read(8))
                if start + 8 + size > end:
                    raise QhtError(f"{file} is truncated or damaged. Copy it again, or wait until it is written.")
                head = stream.read(min(size, 4096))
                head = zlib.decompressobj().decompress(head, 4096)[8:] if kind == _COMPRESSED else head
                arrays += _variable(file, head, order, partial(_load_variable, file, order, start, 8 + size))
                start += 8 + size
        except (struct.error, zlib.error, ValueError) as error:
            raise _damaged(file, start) from error
    return arrays


def _damaged(file: InputFile, start: int) -> QhtError:
    return QhtError(f"{file} is not a MATLAB file, or is damaged at byte {start:,}. Save it again.")


def _plain_elements(content: bytes, order: str, start: int, count: int) -> tuple[list[memoryview], int]:
    """The contents of `count` elements, and the byte after them. One of up to four bytes stands within its tag."""
    found, view = [], memoryview(content)
    for _ in range(count):
        kind, size = struct.unpack_from(order + "II", content, start)
        if kind & 0xFFFF not in _PLAIN:
            raise ValueError("no type of MATLAB")
        found.append(view[start + 4 :][: kind >> 16] if kind >> 16 else view[start + 8 :][:size])
        start += 8 if kind >> 16 else 8 + size + -size % 8
    return found, start


def _variable(file: InputFile, head: bytes, order: str, load: Callable[..., Any]) -> list[StoredArray]:
    """The arrays of the variable whose matrix starts with `head`."""
    (flags,) = struct.unpack_from(order + "I", head, 8)
    if not 1 <= (kind := flags & 0xFF) <= _OPAQUE:
        raise ValueError("no class of MATLAB")
    elements = [bytes(one) for one in _plain_elements(head, order, 16, 3 if kind == _OPAQUE else 2)[0]]
    if kind == _OPAQUE:
        return list(matlab_object(file, elements[0].decode("latin-1"), elements[2].decode("latin-1")))
    shape, name = tuple(np.frombuffer(elements[0], order + "u4").tolist()), elements[1].decode("latin-1")
    if kind in _NUMBERS and name:  # The one without a name is MATLAB's own bookkeeping.
        dtype = np.dtype(bool if flags & _LOGICAL else complex if flags & _COMPLEX else _NUMBERS[kind])
        return [_stored(name, shape, dtype, cache(load))]
    if kind not in _CONTAINERS:
        return []
    try:
        value = load()
        # SciPy gives a logical as uint8, unless it is asked for MATLAB's types. But then it drops imaginary parts.
        has_bytes = any(array.dtype == np.uint8 and array.size > 1 for array in _arrays(file, name, value, value))
        return list(_arrays(file, name, value, load(mat_dtype=True) if has_bytes else value))
    except QhtError as error:
        return [unreadable(name, str(error))]


def _load_variable(file: InputFile, order: str, start: int, size: int, **options: bool) -> Any:
    with file.open() as stream:
        header = stream.read(_HEADER)
        stream.seek(start)
        content = header + stream.read(size)
    try:
        _check_tags(content, order)
    except (struct.error, ValueError) as error:
        raise _damaged(file, start) from error
    return next(iter(_load(file, content, **options).values()), np.empty(0))


def _check_tags(content: bytes, order: str) -> None:
    """Go through a variable before SciPy, which a wrong type would crash. A compressed one has a checksum."""
    start = _HEADER
    while start + 8 <= len(content) and (tag := struct.unpack_from(order + "II", content, start))[0] == _MATRIX:
        start += 8
        if not tag[1]:
            continue
        (flags,) = struct.unpack_from(order + "I", content, start + 8)
        # The shape and the name are followed by the values, or by the names of the class and the fields.
        count = 3 if (kind := flags & 0xFF) in _NUMBERS else {2: 4, 3: 5, _TEXT: 3, _SPARSE: 5, _OPAQUE: 3}.get(kind, 2)
        count += bool(flags & _COMPLEX) and (kind in _NUMBERS or kind == _SPARSE)
        elements, start = _plain_elements(content, order, start + 16, count)
        if kind in (*_CONTAINERS, _TEXT):
            shape = np.frombuffer(elements[0], order + "u4").tolist()
            if not shape or math.prod(shape) > len(content):
                raise ValueError("more elements than bytes")


def _load(file: InputFile, content: bytes, **options: bool) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings():
        # SciPy only warns of a variable that it could not read. It warns about sound files too, as of sparse matrices.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", r"Unreadable variable|Duplicate variable name|.*may be corrupt")
        try:
            variables = loadmat(io.BytesIO(content), **options)
        except Exception as error:  # A damaged file can raise nearly anything.
            raise QhtError(
                f"{file} is not a MATLAB file that can be read ({error or type(error).__name__}). "
                "Copy it again, or save it with -v7.3."
            ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _arrays(file: InputFile, name: str, value: Any, typed: Any) -> Iterator[StoredArray]:
    """The arrays in a `value` that has been loaded. `typed` is the same value in MATLAB's own types."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabOpaque):  # Its last fields are its class, and integers that are no data.
        kind = value[0][-2]
        yield from matlab_object(file, name, kind.decode("latin-1") if isinstance(kind, bytes) else str(kind))
    elif not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
        return  # A sparse matrix is no ndarray.
    elif not value.dtype.hasobject:
        yield _stored(name, value.shape, typed.dtype if typed.dtype == bool else value.dtype, lambda: value)
    else:
        for index, (element, twin) in enumerate(zip(value.ravel("F"), typed.ravel("F"), strict=True), 1):
            label = name if value.size == 1 else f"{name}{{{index}}}"
            for field in value.dtype.names or ():
                yield from _arrays(file, f"{label}/{field}", element[field], twin[field])
            if value.dtype.names is None:
                yield from _arrays(file, label, element, twin)


def _stored(name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], np.ndarray]) -> StoredArray:
    """A logical is listed, since positions count it, and is never taken for the samples unasked."""

    def pieces() -> Iterator[np.ndarray]:
        flat = load().ravel("F")
        # MATLAB stores whole numbers in the smallest type that holds them.
        return (flat[start : start + SLAB].astype(dtype, copy=False) for start in range(0, len(flat), SLAB))

    return StoredArray(Column(name, numeric=dtype.kind != "b"), shape, dtype, pieces, column_major=True)
