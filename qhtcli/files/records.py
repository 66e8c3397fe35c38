"""The dataclasses of a result to and from a `Tree`, as their annotations direct.

The names of the fields are therefore the names in the file: renaming a field changes the format.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from qhtcli.files.hdf5 import to_json


def pack(value: Any, annotation: Any) -> Any:
    """The tree, array or scalar that stands for a value. Fields that are None are left out."""
    kind, item = _shape(annotation)
    if _is_record(kind):
        present = {key: hint for key, hint in _annotations(kind).items() if getattr(value, key) is not None}
        return {key: pack(getattr(value, key), hint) for key, hint in present.items()}
    if kind is Mapping:
        return to_json(value) if item is Any else {key: pack(entry, item) for key, entry in value.items()}
    if kind is tuple:
        return to_json([asdict(entry) if _is_record(item) else entry for entry in value])
    if kind is np.ndarray:
        array = np.asarray(value)
        return _recode(np.char.encode(array.astype(str)), bytes, array.shape) if array.dtype.kind in "UO" else array
    scalar = np.asarray(value).item()
    return str(scalar) if kind is int and abs(scalar) >= 2**63 else scalar  # A drawn seed has 128 bits.


def unpack(stored: Any, annotation: Any) -> Any:
    """The inverse of `pack`. Names that this version does not know are passed over."""
    kind, item = _shape(annotation)
    if _is_record(kind):
        hints = _annotations(kind)
        absent = {key: None for key, hint in hints.items() if NoneType in get_args(hint)}
        return kind(**absent | {key: unpack(stored[key], hint) for key, hint in hints.items() if key in stored})
    if kind is Mapping:
        return json.loads(stored) if item is Any else {key: unpack(entry, item) for key, entry in stored.items()}
    if kind is tuple:
        return tuple(item(**entry) if _is_record(item) else entry for entry in json.loads(stored))
    if kind is np.ndarray:
        return _recode(np.char.decode(stored), str, stored.shape) if stored.dtype.kind == "S" else stored
    return int(stored) if kind is int else stored


def _recode(text: np.ndarray, kind: type, shape: tuple[int, ...]) -> np.ndarray:
    """NumPy's text functions lose the type and the shape of an empty array."""
    return text.astype(kind).reshape(shape)


def _shape(annotation: Any) -> tuple[Any, Any]:
    """The type of a value that is not None and, for a mapping or a tuple, the type of its entries."""
    if get_origin(annotation) is UnionType:
        annotation = get_args(annotation)[0]
    kind = get_origin(annotation) or annotation
    if kind is Mapping or kind is tuple:
        return kind, get_args(annotation)[1 if kind is Mapping else 0]
    return kind, None


def _is_record(kind: Any) -> bool:
    return is_dataclass(kind)


@cache
def _annotations(record: Any) -> dict[str, Any]:
    hints = get_type_hints(record)
    return {field.name: hints[field.name] for field in fields(record)}
