"""The schema of the sample file's attributes and groups: all that it holds besides one value for each sample.

The names written here are the file format, and never change. The manual gives the meanings.
"""

import json
from collections.abc import Callable
from math import inf
from typing import Any

import h5py
import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.samples import (
    Heterodyne,
    KeptSamples,
    PhaseTracks,
    PlaneCounts,
    SampleInfo,
    ScanOverview,
    TemporalMode,
)
from qhtcli.files.hdf5 import RESTORE, attribute, member, to_json
from qhtcli.files.schemas.result import AS_IS, Encoding, Stored, group
from qhtcli.files.tree import read_tree, tree_digest, write_tree

_NUMBERS: dict[str, tuple[str, Callable[[float], bool]]] = {
    "efficiency": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "efficiency_error": ("of 0 or more", lambda value: 0 <= value < inf),
    "electronic_efficiency": ("above 0 and at most 1", lambda value: 0 < value <= 1),
    "declared_variance": ("above 0", lambda value: 0 < value < inf),
    "scale_error": ("of 0 or more", lambda value: 0 <= value < inf),
    "offset_error": ("of 0 or more", lambda value: 0 <= value < inf),
}
"""The numeric root attributes, and what each must be."""
_SINCE_VERSION_2 = ("efficiency_error", "electronic_efficiency")

_NUMBER, _WHOLE, _FLAG = Encoding(float, float), Encoding(int, int), Encoding(int, bool)

_PLANE = group(PlaneCounts, Stored("cells", AS_IS), Stored("counts", AS_IS), Stored("lattice", AS_IS))

_GROUPS = {
    "heterodyne": group(
        Heterodyne,
        Stored("errors", AS_IS),
        Stored("lattice", AS_IS),
        Stored("histogram", _PLANE),
        Stored("vacuum", _PLANE),
        Stored("description", AS_IS),
    ),
    "kept": group(KeptSamples, Stored("recorded", _WHOLE), Stored("stretches", AS_IS)),
    "mode": group(
        TemporalMode,
        Stored("weights", AS_IS),
        Stored("signal_variance", AS_IS),
        Stored("vacuum_variance", AS_IS),
        Stored("start", _NUMBER),
        Stored("interval", _NUMBER),
        Stored("description", AS_IS),
    ),
    "tracks": group(
        PhaseTracks,
        Stored("knots", AS_IS),
        Stored("deviations", AS_IS),
        Stored("modulo_pi", _FLAG),
        Stored("origin", AS_IS),
        Stored("direction", AS_IS),
        Stored("sign", _WHOLE),
        Stored("description", AS_IS),
        Stored(
            "overview",
            group(
                ScanOverview,
                Stored("recorded", _WHOLE),
                Stored("kept", AS_IS),
                Stored("position", AS_IS),
                Stored("mean", AS_IS),
                Stored("variance", AS_IS),
                Stored("phase", AS_IS),
                Stored("phase_error", AS_IS),
            ),
        ),
    ),
}

_OURS_SINCE = {"tracks": 2, "heterodyne": 3}
"""The format version from which a group of this name cannot be the lab's own."""

_CHECKSUM = "checksum"
"""An attribute of each group. It also tells our group from one of the same name that a lab's script wrote."""


def format_version(info: SampleInfo, has_monitors: bool) -> int:
    """2 if a reader of version 1, which passes over names that it does not know, would give wrong numbers.

    3 for heterodyne shots, which no earlier reader knows.
    """
    if info.heterodyne:
        return 3
    return (
        2 if has_monitors or info.tracks is not None or info.efficiency_error or info.electronic_efficiency < 1 else 1
    )


def write_info(root: h5py.Group, info: SampleInfo) -> None:
    for key in _NUMBERS:
        if getattr(info, key) is not None:
            root.attrs[key] = float(getattr(info, key))
    # Text of fixed length is kept in the header, under its checksum. Text of variable length is not.
    root.attrs["warnings"] = np.bytes_(to_json([{"code": w.code, "message": w.message} for w in info.warnings]))
    root.attrs["provenance"] = np.bytes_(to_json(info.provenance))
    if info.labels:
        root.attrs["labels"] = np.bytes_(to_json(info.labels))
    for key, encoding in _GROUPS.items():
        if getattr(info, key) is not None:
            tree = encoding.encode(getattr(info, key))
            write_tree(root, {key: tree | {_CHECKSUM: tree_digest(tree)}})


def read_info(root: h5py.Group, name: str, version: int) -> SampleInfo:
    """Version 1 left other names to the lab, so there a name that version 2 added is read only if it is ours."""
    keys = [key for key in _NUMBERS if key in root.attrs and (version > 1 or key not in _SINCE_VERSION_2)]
    fields: dict[str, Any] = {key: _number(root, key, name) for key in keys}
    for key in _GROUPS:
        is_here = isinstance(root.get(key, getlink=True), h5py.HardLink)
        if is_here and (_CHECKSUM in root[key].attrs or version >= _OURS_SINCE.get(key, inf)):
            fields[key] = _group(root, key, name)
    if version > 2 and "i" in root:
        fields.setdefault("heterodyne", Heterodyne())  # A lab's own script need write only /i and /q.
    return SampleInfo(**fields, warnings=_warnings(root, name), provenance=_provenance(root), labels=_labels(root))


def _number(root: h5py.Group, key: str, name: str) -> float:
    value = attribute(root, key)
    requirement, accepts = _NUMBERS[key]
    if type(value) not in (int, float) or not accepts(value):
        raise QhtError(f"{name}: the root attribute {key} is {value!r:.40}. It must be a number {requirement}.")
    return float(value)


def _group(root: h5py.Group, key: str, name: str) -> Any:
    item = member(root, key, name)
    tree = read_tree(item, name) if isinstance(item, h5py.Group) else {}
    if tree.pop(_CHECKSUM, None) != tree_digest(tree):
        raise QhtError(f"{name} is damaged or was edited: /{key} does not match its checksum. {RESTORE}")
    return _GROUPS[key].decode(tree)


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
    record = _json_object(root, "provenance")
    return {"note": str(attribute(root, "provenance"))} if record is None else record


def _labels(root: h5py.Group) -> dict[str, str]:
    """A JSON object. Anything else of that name is the lab's own, and is passed over."""
    return {key: str(value) for key, value in (_json_object(root, "labels") or {}).items()}


def _json_object(root: h5py.Group, key: str) -> dict[str, Any] | None:
    try:
        record = json.loads(str(attribute(root, key, "{}")), parse_constant=str)
    except ValueError:
        return None
    return record if isinstance(record, dict) else None
