"""The two formats of our own, and how a file says which one it has."""

from pathlib import Path

import h5py

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import RESTORE, attribute, read_hdf5
from qhtcli.files.text_heap import has_broken_heap

Kind = str
"""A key of NOUNS."""

NOUNS = {
    "samples": "a sample file",
    "result": "a result",
    "two-mode": "a result of two modes",
    "spectrum": "a spectrum",
    "fit": "an oscillator's fit",
}
"""The kinds of file. All but the first have the format of a result, in which the attribute `kind` tells them apart."""

VERSIONS = {"samples": 3, "result": 2}
"""The newest version of each format that we read."""


def file_kind(path: str | Path) -> Kind:
    """What one of our files holds. Any other file is a QhtError."""
    with read_hdf5(path) as file:
        return _identify(file, str(path))[0]


def require_kind(file: h5py.File, kind: Kind, name: str) -> int:
    """The format version of an open file. One of another kind, or of a version that we do not read, is refused."""
    found, version = _identify(file, name)
    if found != kind:
        remedies = {
            ("result", "samples"): "Give the sample file that it came from",
            ("samples", "result"): "Run `qhtcli reconstruct` on it",
        }
        remedy = remedies.get((found, kind), "`qhtcli report` shows what it holds")
        raise QhtError(f"{name} is {NOUNS[found]}, not {NOUNS[kind]}. {remedy}.")
    return version


def stamp(file: h5py.File, kind: Kind) -> None:
    """Mark a new file as being of this kind. A writer raises its version from 1 if the contents need that."""
    file.attrs["format"] = f"qhtcli-{kind if kind in VERSIONS else 'result'}"
    file.attrs["format_version"] = 1 if kind in VERSIONS else 2


def _identify(file: h5py.File, name: str) -> tuple[Kind, int]:
    if has_broken_heap(file.filename):
        raise QhtError(f"{name} is damaged: the text in its header is corrupted. {RESTORE}")
    root = file["/"]  # A File would open its root again for each attribute.
    declared = str(attribute(root, "format")).strip()
    for kind, newest in VERSIONS.items():
        if declared == f"qhtcli-{kind}":
            version = _checked_version(attribute(root, "format_version"), newest, name)
            found = str(attribute(root, "kind", kind)) if kind == "result" else kind
            if found not in NOUNS:
                raise QhtError(f"{name} holds a result of the kind {found!r:.40}, which is new. Upgrade qhtcli.")
            return found, version
    raise QhtError(
        f'{name} is HDF5, but not a qhtcli file: it has no root attribute format = "qhtcli-samples" or '
        '"qhtcli-result". To read samples from it, use `qhtcli import`.'
    )


def _checked_version(version: object, newest: int, name: str) -> int:
    digits = str(version).removesuffix(".0")  # MATLAB stores every number as a double.
    if not (digits.isdecimal() and len(digits) < 20 and int(digits) >= 1):
        found = "missing" if version is None else f"{version!r:.40}"
        raise QhtError(f"{name}: the root attribute format_version is {found}. It must be a whole number, such as 1.")
    if int(digits) > newest:
        raise QhtError(
            f"{name} has format version {digits}, which is newer than this qhtcli reads (version {newest}). "
            "Upgrade qhtcli."
        )
    return int(digits)
