"""The optional root attributes of a sample file."""

import json
from collections.abc import Callable
from dataclasses import asdict
from math import inf
from typing import Any

import h5py
import numpy as np

from qhtcli.errors import QhtError
from qhtcli.files.hdf5 import RESTORE, attribute, to_json
from qhtcli.notices import Notice
from qhtcli.samples import SampleInfo

_NUMBERS: dict[str, tuple[str, Callable[[float], bool]]] = {
    "efficiency": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "declared_variance": ("above 0", lambda value: 0 < value < inf),
    "scale_error": ("of 0 or more", lambda value: 0 <= value < inf),
    "offset_error": ("of 0 or more", lambda value: 0 <= value < inf),
}


def write_info(root: h5py.Group, info: SampleInfo) -> None:
    for key in _NUMBERS:
        if getattr(info, key) is not None:
            root.attrs[key] = float(getattr(info, key))
    # Text of fixed length is kept in the header, under its checksum. Text of variable length is not.
    root.attrs["warnings"] = np.bytes_(to_json([asdict(notice) for notice in info.warnings]))
    root.attrs["provenance"] = np.bytes_(to_json(info.provenance))


def read_info(root: h5py.Group, name: str) -> SampleInfo:
    numbers: dict[str, Any] = {key: _number(root, key, name) for key in _NUMBERS if key in root.attrs}
    return SampleInfo(**numbers, warnings=_warnings(root, name), provenance=_provenance(root))


def _number(root: h5py.Group, key: str, name: str) -> float:
    value = attribute(root, key)
    requirement, accepts = _NUMBERS[key]
    if type(value) not in (int, float) or not accepts(value):
        raise QhtError(f"{name}: the root attribute {key} is {value!r:.40}. It must be a number {requirement}.")
    return float(value)


def _warnings(root: h5py.Group, name: str) -> tuple[Notice, ...]:
    try:
        entries = json.loads(attribute(root, "warnings", "[]"))
        return tuple(Notice(str(entry["code"]), str(entry["message"])) for entry in entries)
    except (ValueError, TypeError, KeyError) as error:
        raise QhtError(
            f"{name}: the root attribute warnings is not a JSON list of codes and messages. {RESTORE}"
        ) from error


def _provenance(root: h5py.Group) -> dict[str, Any]:
    """A JSON object. A lab's script may have put any other text there, which is kept as a note."""
    text = str(attribute(root, "provenance", "{}"))
    try:
        record = json.loads(text, parse_constant=str)
    except ValueError:
        record = None
    return record if isinstance(record, dict) else {"note": text}
