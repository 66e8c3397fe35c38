"""Telling files apart, whatever their names."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TypeVar

from qhtcli.core.errors import QhtError
from qhtcli.files.hdf5 import require_file

Name = TypeVar("Name", str, Path)


def identity(path: str | Path) -> tuple[int, int]:
    """What all the names of one input file have in common."""
    return _identity(path, require_file(path))


def same_file(first: str | Path, second: str | Path) -> bool:
    """Whether both names lead to one existing file. Unlike `os.path.samefile`, it needs no inode numbers."""
    try:
        return _identity(first, os.stat(first)) == _identity(second, os.stat(second))
    except (OSError, ValueError):
        return False


def _identity(path: str | Path, status: os.stat_result) -> tuple[int, int]:
    """Drives such as WebDAV and sshfs give every file the inode number 0. There the path decides, capitals apart."""
    return status.st_dev, status.st_ino or hash(os.path.realpath(path).casefold())


def each_once(paths: Iterable[Name]) -> dict[tuple[int, int], Name]:
    """The paths by their identity. One file under two names is refused."""
    files: dict[tuple[int, int], Name] = {}
    for path in paths:
        if (key := identity(path)) in files:
            raise QhtError(f"{path} is given twice, which would make the error bars too small. Name each file once.")
        files[key] = path
    return files
