"""Writing that leaves the old file or a whole new one, whatever happens on the way."""

import errno
import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qhtcli.core.errors import QhtError

_FREE_SPACE = "Free some space, or write to another disk."
_REMEDIES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EFBIG: "Raise the limit on file size (ulimit -f), or write to another disk.",
}
_PAUSES = (0.05, 0.2, 0.75)
"""Seconds between the attempts to replace a file. On Windows, virus scanners and indexers hold files for a moment."""


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """An empty temporary file that takes the place of `target` if the block ends without an exception.

    A symbolic link stays, and the file that it names is replaced. A new file follows the umask, and a replaced one
    keeps its permissions. A device or a pipe is written to at the end, never replaced.
    """
    stream = is_stream(target)
    real = Path(target if stream else os.path.realpath(target))
    folder = Path(tempfile.gettempdir()) if stream else real.parent
    # Hidden, and not ending in .h5, so that no glob takes what SIGKILL leaves behind for data.
    temporary = folder / f".{real.name[:40]}.{os.urandom(6).hex()}.tmp"
    try:
        temporary.touch(mode=0o666, exist_ok=False)
        yield temporary
        if stream:
            _pour(temporary, real)
        elif not _replace(temporary, real):
            raise in_use(target)
    except OSError as error:
        if error.errno == errno.EPIPE or str(error.filename) not in ("None", str(temporary), str(real)):
            raise  # Not a failure of this file: the block may read others.
        remedy = _REMEDIES.get(error.errno or 0, "Choose another place for the output.")
        raise QhtError(f"{target}: cannot write: {error.strerror or error}. Nothing was changed. {remedy}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def in_use(target: str | Path) -> QhtError:
    """The refusal of an output that another program holds."""
    return QhtError(
        f"{target} is open in another program, such as a spreadsheet, and cannot be replaced. Nothing was changed. "
        "Close it there and run again, or choose another name."
    )


def is_stream(path: str | Path) -> bool:
    """Whether the path is a device, a pipe or an open descriptor such as /dev/stdout."""
    if os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")):
        return True
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _pour(temporary: Path, stream: Path) -> None:
    with temporary.open("rb") as source, stream.open("ab") as sink:
        shutil.copyfileobj(source, sink)


def _replace(temporary: Path, target: Path) -> bool:
    """Whether the target was replaced. Windows refuses while any program has it open."""
    _sync(temporary, os.O_RDWR)
    with suppress(OSError):  # No old file, or a file system without permissions.
        temporary.chmod(stat.S_IMODE(target.stat().st_mode) & 0o777)
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        try:
            os.replace(temporary, target)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY) or not os.access(target, os.W_OK):
                raise
        else:
            with suppress(OSError):  # Not every system can sync a folder.
                _sync(target.parent, os.O_RDONLY)
            return True
    return False


def _sync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
