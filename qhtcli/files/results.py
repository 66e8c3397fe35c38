"""The result file: all that a report needs, under one checksum. schemas/ lists what it holds."""

import io
import json
import os
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Outcome, Result
from qhtcli.files.hdf5 import LIBVER, RESTORE, attribute, read_hdf5
from qhtcli.files.kinds import Kind, file_kind, require_kind, stamp
from qhtcli.files.safe_write import atomic_path
from qhtcli.files.schemas.result import Encoding
from qhtcli.files.tree import read_tree, tree_digest, write_tree

_SCHEMAS = {
    "result": ("result", "RESULT"),
    "two-mode": ("two_mode", "PAIR"),
    "spectrum": ("spectra", "SPECTRUM"),
    "fit": ("spectra", "FIT"),
}
"""For each kind, the module of schemas/ that holds its schema, and the schema's name there."""


def write_result(path: str | Path, result: Outcome) -> None:
    """Write a result whole or not at all. Its inputs are recorded relative to it, so that both can move together."""
    folder = _folder(path)
    tree = _schema(result.kind).encode(_rename_inputs(result, lambda name: _relative(name, folder)))
    if not isinstance(result, Result):
        tree["kind"] = result.kind
    # Built in memory, so that a full disk meets a plain write and not HDF5, which cannot recover from one.
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBVER) as file:
        stamp(file, result.kind)
        if "shots" in tree:  # A reader of version 1 would take it for a homodyne result.
            file.attrs.modify("format_version", 2)
        write_tree(file, tree | {"checksum": tree_digest(tree)})
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def read_result(path: str | Path) -> Result:
    """Read the reconstruction of one mode."""
    return read_outcome(path, "result")


def read_outcome(path: str | Path, kind: Kind) -> Any:
    """Read an `Outcome` of this kind, with the paths of its inputs made valid from the current folder."""
    with read_hdf5(path) as file:
        require_kind(file, kind, str(path))
        tree = read_tree(file, str(path))
        del tree["format"], tree["format_version"]
        if tree.pop("checksum", None) != tree_digest(tree):
            raise QhtError(f"{path} is damaged or was edited: its contents do not match their checksum. {RESTORE}")
        result = _schema(kind).decode(tree)
    folder = _folder(path)
    return _rename_inputs(result, lambda name: _locate(name, folder))


def recorded_samples(path: str | Path) -> list[str]:
    """The sample files that a result refers to, without reading the rest of it."""
    if file_kind(path) == "samples":
        return []
    with read_hdf5(path) as file:
        return [_locate(entry["name"], _folder(path)) for entry in json.loads(attribute(file, "inputs"))]


def _schema(kind: Kind) -> Encoding:
    module, name = _SCHEMAS[kind]
    return getattr(import_module(f"qhtcli.files.schemas.{module}"), name)


def _rename_inputs(result: Any, rename: Callable[[str], str]) -> Any:
    return replace(result, inputs=tuple(replace(entry, name=rename(entry.name)) for entry in result.inputs))


def _folder(path: str | Path) -> str:
    """Where the file really is: `..` from a linked folder does not lead back to the link."""
    return os.path.dirname(os.path.realpath(path))


def _relative(name: str, folder: str) -> str:
    """The way from `folder` to a file. Links on it are kept if they lead there, since they move with a project."""
    real = os.path.realpath(name)
    try:
        as_typed = os.path.relpath(name, folder)
        leads_there = os.path.realpath(os.path.join(folder, as_typed)) == real
        ways = [as_typed] if leads_there else []
        return Path(min([*ways, os.path.relpath(real, folder)], key=lambda way: way.count(".."))).as_posix()
    except ValueError:  # Another drive, on Windows.
        return real


def _locate(name: str, folder: str) -> str:
    absolute = Path(os.path.normpath(os.path.join(folder, name)))
    return str(absolute.relative_to(Path.cwd()) if absolute.is_relative_to(Path.cwd()) else absolute)
