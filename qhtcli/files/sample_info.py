"""The optional root attributes of a sample file."""

import json
from collections.abc import Callable
from dataclasses import asdict
from math import inf
from typing import Any

import h5py
import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.source import SampleInfo
from qhtcli.files.hdf5 import RESTORE, attribute, to_json

_NUMBERS: dict[str, tuple[str, Callable[[float], bool]]] = {
    "efficiency": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "declared_variance": ("above 0", lambda value: 0 < value < inf),
    "scale_error": ("of 0 or more", lambda value: 0 <= value < inf),
    "offset_error": ("of 0 or more", lambda value: 0 <= value < inf),
}


def write_info(file: h5py.File, info: SampleInfo) -> None:
    for key in _NUMBERS:
        if getattr(info, key) is not None:
            file.attrs[key] = float(getattr(info, key))
    # Text of fixed length is kept in the header, under its checksum. Text of variable length is not.
    file.attrs["warnings"] = np.bytes_(to_json([asdict(notice) for notice in info.warnings]))
    file.attrs["provenance"] = np.bytes_(to_json(info.provenance))


def read_info(file: h5py.File, name: str) -> SampleInfo:
    numbers: dict[str, Any] = {key: _number(file, key, name) for key in _NUMBERS if key in file.attrs}
    return SampleInfo(**numbers, warnings=_warnings(file, name), provenance=_provenance(file))


def _number(file: h5py.File, key: str, name: str) -> float:
    value = attribute(file, key)
    requirement, accepts = _NUMBERS[key]
    if type(value) not in (int, float) or not accepts(value):
        raise QhtError(f"{name}: the root attribute {key} is {value!r:.40}. It must be a number {requirement}.")
    return float(value)


def _warnings(file: h5py.File, name: str) -> tuple[Notice, ...]:
    try:
        entries = json.loads(attribute(file, "warnings", "[]"))
        return tuple(Notice(str(entry["code"]), str(entry["message"])) for entry in entries)
    except (ValueError, TypeError, KeyError) as error:
        raise QhtError(
            f"{name}: the root attribute warnings is not a JSON list of codes and messages. {RESTORE}"
        ) from error


def _provenance(file: h5py.File) -> dict[str, Any]:
    """A JSON object. A lab's script may have put any other text there, which is kept as a note."""
    text = str(attribute(file, "provenance", "{}"))
    try:
        record = json.loads(text, parse_constant=str)
    except ValueError:
        record = None
    return record if isinstance(record, dict) else {"note": text}
