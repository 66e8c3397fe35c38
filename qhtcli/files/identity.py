"""Telling files apart, whatever their names."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from qhtcli.errors import QhtError
from qhtcli.files.hdf5 import require_file

Name = TypeVar("Name", str, Path)


def identity(path: str | Path) -> tuple[int, int]:
    status = require_file(path)
    return status.st_dev, status.st_ino or hash(os.path.realpath(path))  # Some file systems have no inode numbers.


def each_once(paths: Iterable[Name]) -> dict[tuple[int, int], Name]:
    """The paths by their identity. One file under two names is refused."""
    files: dict[tuple[int, int], Name] = {}
    for path in paths:
        if (key := identity(path)) in files:
            raise QhtError(f"{path} is given twice, which would make the error bars too small. Name each file once.")
        files[key] = path
    return files
