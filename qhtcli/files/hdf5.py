"""Reading HDF5 files that may be missing, foreign, damaged, unfinished or only a pointer to data elsewhere."""

import errno
import importlib
import json
import math
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from qhtcli.core.errors import QhtError

LIBVER = ("v108", "v108")
"""What we write: the oldest layout whose headers carry checksums. Every HDF5 library since 1.8 reads it."""

RESTORE = "Restore it from a copy, or make it again."

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "Bitshuffle", 32015: "Zstd", 32026: "Blosc2"}

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_HELD = re.compile(r"errno = (11|35)\b|GetLastError\(\) = 3[23]\b")
"""How HDF5 says that another program holds the lock, on Linux, macOS and Windows."""
_LIBRARY_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError)
"""h5py maps the errors of a damaged file to all of these."""


def require_file(path: str | Path, name: str | None = None) -> os.stat_result:
    """The status of a regular file with something in it. Opening anything else might block for ever."""
    name = name or str(path)
    try:
        status = os.stat(path)
    except (FileNotFoundError, ValueError):
        raise QhtError(f"{name}: no such file. Check the name and the current folder.") from None
    except OSError as error:
        raise QhtError(f"{name}: cannot read: {error.strerror}.") from error
    if stat.S_ISDIR(status.st_mode):
        raise QhtError(f"{name} is a folder. Name the files in it.")
    if not stat.S_ISREG(status.st_mode):
        raise QhtError(f"{name} is a pipe or a device. Save the data to a file first.")
    if status.st_size == 0:
        raise QhtError(f"{name} is empty. If it is being written, wait until that has finished.")
    return status


@contextmanager
def read_hdf5(path: str | Path, name: str | None = None, cache_bytes: int = 0) -> Iterator[h5py.File]:
    """The open file. Whatever HDF5 objects to, now or in the block, becomes a QhtError about `name`."""
    name = name or str(path)
    require_file(path, name)
    try:
        with _open(path, cache_bytes) as file:
            yield file
    except QhtError:
        raise
    except _LIBRARY_ERRORS as error:
        raise QhtError(_explain(error, name)) from error


def _open(path: str | Path, cache_bytes: int) -> h5py.File:
    try:
        return h5py.File(path, "r", rdcc_nbytes=cache_bytes)
    except OSError as error:
        if is_held(error) or not (error.errno in _NO_LOCKS or "unable to lock file" in str(error)):
            raise
    return h5py.File(path, "r", rdcc_nbytes=cache_bytes, locking=False)  # Some network file systems have no locks.


def is_held(error: BaseException | None) -> bool:
    """Whether HDF5 failed because another program has the file open. Any other failure to lock is the file system's."""
    refused = "unable to lock file" in str(error) and bool(_HELD.search(str(error)))
    return refused or getattr(error, "errno", None) == errno.EAGAIN


def _explain(error: Exception, name: str) -> str:
    number, text = getattr(error, "errno", None), str(error)
    if is_held(error):
        return f"{name} is still being written: another program holds it open. Try again when that has finished."
    if "already open for write" in text:
        return (
            f"{name} is still being written, or its writer crashed. Try again when that has finished; "
            "after a crash, `h5clear -s` on a copy may rescue it."
        )
    if number in (errno.EACCES, errno.EPERM, errno.EMFILE, errno.EIO):
        return f"{name}: cannot read: {os.strerror(number)}."
    if "signature not found" in text:
        return (
            f"{name} is not an HDF5 file, or its start is damaged. For a lab's own format, use `qhtcli import`, or "
            "`qhtcli extract` for oscilloscope traces."
        )
    if "truncated file" in text:
        return f"{name} is truncated. Wait if it is still being copied or written; if not, restore it from a copy."
    if re.search(r"bad (?:\w+ )*version", text):
        return (
            f'{name} is damaged, or was written by a newer HDF5 than {h5py.version.hdf5_version}, which says "{text}". '
            "Upgrade h5py, or else restore the file from a copy."
        )
    return f'{name} is damaged: HDF5 says "{text.strip(chr(39))}". {RESTORE}'


def is_external(group: h5py.Group, key: str | bytes) -> bool:
    """Whether a member is a link into another file. h5py gives a name that is not UTF-8 as bytes."""
    name = key.encode() if isinstance(key, str) else key
    return group.id.links.exists(name) and group.id.links.get_info(name).type == h5py.h5l.TYPE_EXTERNAL


def member(group: h5py.Group, key: str, name: str) -> Any:
    """A group or dataset whose contents are in this very file, and were all written."""
    label = f"{group.name}/{key}".replace("//", "/")
    if is_external(group, key) or (item := group[key]).id.fileno != group.id.fileno:
        raise _elsewhere(label, name)
    return require_values(item, label, name) if isinstance(item, h5py.Dataset) else item


def require_values(dataset: h5py.Dataset, label: str, name: str) -> h5py.Dataset:
    """The dataset `label` of the file `name`, if its values are there and can be unpacked."""
    if dataset.is_virtual or dataset.external:
        raise _elsewhere(label, name)
    if dataset.size and not _all_written(dataset):
        raise QhtError(
            f"{name}: {label} declares {dataset.size:,} values, but some or all of them were never written. "
            "Let the recording finish, or resize the dataset to the part that was recorded."
        )
    if missing := _missing_filter(dataset):
        raise QhtError(
            f"{name}: {label} is compressed with {missing}, which is not installed. `pip install hdf5plugin` adds "
            "the usual filters. Or save the file again with gzip."
        )
    return dataset


def _elsewhere(label: str, name: str) -> QhtError:
    return QhtError(f"{name}: the data of {label} lives in another file. Copy the values into this one.")


def _missing_filter(dataset: h5py.Dataset) -> str | None:
    """The name of a filter that the values have passed through, and that neither h5py nor hdf5plugin supplies."""
    properties = dataset.id.get_create_plist()
    for place in range(properties.get_nfilters()):
        code, _, _, stored_name = properties.get_filter(place)
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")  # This registers its filters.
        chunks = range(0 if h5py.h5z.filter_avail(code) else dataset.id.get_num_chunks())
        if any(not dataset.id.get_chunk_info(chunk).filter_mask >> place & 1 for chunk in chunks):
            known = _FILTERS.get(code) or stored_name.decode("ascii", "replace")[:40]
            return f"the HDF5 filter {code}" + (f" ({known})" if known else "")
    return None


def _all_written(dataset: h5py.Dataset) -> bool:
    if dataset.chunks is None:
        return dataset.id.get_storage_size() >= dataset.size * dataset.id.get_type().get_size()
    needed = math.prod(-(-length // chunk) for length, chunk in zip(dataset.shape, dataset.chunks, strict=True))
    # Each chunk takes a byte at least: this spares a walk through the index of an absurd shape.
    return needed <= dataset.file.id.get_filesize() and dataset.id.get_num_chunks() >= needed


def attribute(item: h5py.HLObject, key: str, default: Any = None) -> Any:
    """An attribute as a Python value, also if it was stored as bytes or as an array of one element."""
    if key not in item.attrs:
        return default
    value = item.attrs[key]
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def to_json(value: Any) -> str:
    """ASCII JSON, which also holds file names that are not valid Unicode."""
    return json.dumps(value, default=dict)
