"""What `-o` may replace. The rules are checked before the work starts, on files and not on their names."""

import os
from collections.abc import Iterable
from pathlib import Path

import h5py

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import is_held
from qhtcli.files.identity import same_file
from qhtcli.files.kinds import NOUNS, file_kind
from qhtcli.files.results import recorded_samples
from qhtcli.files.safe_write import in_use, is_stream

Output = str
"""A kind of our own files, or "report"."""


def check_output(target: str | Path, kind: Output, inputs: Iterable[str | Path], force: bool) -> None:
    """Refuse a target that cannot be written, or whose loss the user may not intend.

    One of our files replaces one of its own kind, and a report replaces anything but HDF5. Any other file
    needs `force`. An input, or the samples that an input refers to, is never replaced.
    """
    if os.path.isdir(target):
        raise QhtError(f"{target} is a folder. Give -o the name of a file.")
    if os.path.isfile(target):
        _protect_inputs(target, inputs)
        _require_closed(target, force)
    if not is_stream(target):
        _require_folder(target)
    if os.path.exists(target) and not force and (obstacle := _obstacle(target, kind)):
        raise QhtError(f"{target} exists and {obstacle}. Choose another name, or replace it with --force.")


def _require_folder(target: str | Path) -> None:
    real = os.path.realpath(target)
    folder = os.path.dirname(real)
    if os.path.islink(real):
        raise QhtError(f"{target} is a loop of symbolic links. Choose another name.")
    if not os.path.isdir(folder):
        raise QhtError(f"{target}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise QhtError(f"{target}: no permission to write in the folder {folder}. Choose another place.")


def _require_closed(target: str | Path, force: bool) -> None:
    """Windows replaces no file that a spreadsheet holds open. Better to hear of it before the work than after."""
    try:
        if os.access(target, os.R_OK | os.W_OK):
            open(target, "r+b").close()
        file_kind(target)
    except PermissionError:
        raise in_use(target) from None
    except (QhtError, OSError) as error:
        if is_held(error.__cause__) and not force:  # HDF5's lock hides what kind of file it is.
            raise in_use(target) from None


def _protect_inputs(target: str | Path, inputs: Iterable[str | Path]) -> None:
    may_be_samples = _kind(target) != "result"  # If not, a thousand inputs need not be opened.
    for path in inputs:
        if same_file(target, path):
            raise QhtError(f"{target} is the input {path}, and an input is never replaced. Choose another name.")
        if may_be_samples and any(same_file(target, samples) for samples in _referred_to(path)):
            raise QhtError(
                f"{target} holds the samples of the input {path}, which are never replaced. Choose another name."
            )


def _referred_to(path: str | Path) -> list[str]:
    try:
        return recorded_samples(path)
    except QhtError:  # Not a result, or one that the command itself will refuse.
        return []


def _kind(path: str | Path) -> str | None:
    try:
        return file_kind(path)
    except QhtError:
        return None


def _obstacle(target: str | Path, kind: Output) -> str | None:
    """Why an existing file is not replaced without being asked, if it is not."""
    if is_stream(target):
        return None if kind == "report" else "is a device or a pipe"
    if not os.access(target, os.R_OK | os.W_OK):
        return "is protected by its permissions"
    found = _kind(target)
    if found is not None:
        return None if found == kind else f"is {NOUNS[found]}"
    if kind == "report":
        return "is an HDF5 file" if h5py.is_hdf5(target) else None
    return f"is not {NOUNS[kind]} that this qhtcli can read"
