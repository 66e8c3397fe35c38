"""Nested dictionaries in HDF5: a dictionary is a group, an array a dataset, and a scalar an attribute."""

from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np
from xxhash import xxh3_128

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import RESTORE, attribute, member

Tree = dict[str, Any]

_SAFE = " !\"#$&'()*+,:;<=>?@[\\]^`{|}"
"""With letters, digits and _.-~, the characters that a name keeps. A slash would start a subgroup."""

_DEFLATE_RATIO = 1100
"""No honest dataset is this many times larger than its file."""

_LARGE = 1 << 16


def write_tree(group: h5py.Group, tree: Tree) -> None:
    for key, value in tree.items():
        name = quote(key, _SAFE, errors="surrogateescape") if key != "." else "%2E"
        if isinstance(value, dict):
            write_tree(group.create_group(name, track_order=True), value)
        elif isinstance(value, np.ndarray):
            # Compression pays only on a large array that is mostly zeros, as the coefficients are.
            sparse = value.nbytes > _LARGE and 4 * np.count_nonzero(value) < value.size
            packing = {"compression": "gzip", "compression_opts": 1} if sparse else {}
            group.create_dataset(name, data=value, **packing)
        else:
            group.attrs[name] = _fixed_length(value) if isinstance(value, str) else value


def _fixed_length(text: str) -> np.ndarray:
    """Text that is kept in the group's header, under its checksum."""
    data = text.encode()
    return np.array(data, h5py.string_dtype("utf-8", max(len(data), 1)))


def read_tree(group: h5py.Group, name: str) -> Tree:
    tree = {key: attribute(group, key) for key in group.attrs}
    for key in group:
        item = member(group, key, name)
        if isinstance(item, h5py.Group):
            tree[key] = read_tree(item, name)
        elif item.nbytes > _LARGE and item.nbytes > _DEFLATE_RATIO * item.file.id.get_filesize():
            raise QhtError(f"{name} is damaged: {item.name} declares more values than the file can hold. {RESTORE}")
        else:
            tree[key] = item[...]
    return {unquote(key, errors="surrogateescape"): value for key, value in tree.items()}


def tree_digest(tree: Tree) -> str:
    """A checksum of the names and values, whatever their order and their layout on disk."""
    digest = xxh3_128()
    for key, value in sorted(tree.items()):
        if isinstance(value, np.ndarray):
            little = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            digest.update(ascii((key, little.dtype.str, value.shape)).encode())
            digest.update(little.reshape(-1).view(np.uint8).data)
        else:
            digest.update(ascii((key, tree_digest(value) if isinstance(value, dict) else value)).encode())
    return digest.hexdigest()
