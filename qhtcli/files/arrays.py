"""States and operators that users keep in .npy files."""

import warnings
from pathlib import Path
from tokenize import TokenError

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_STATE_DIM
from qhtcli.files.hdf5 import require_file


def load_array(path: str | Path) -> np.ndarray:
    """A vector or a matrix of finite numbers. The shape is checked on a memory map, before anything is allocated."""
    require_file(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on old or odd headers.
            mapped = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, SyntaxError, TokenError, OverflowError) as error:
        raise QhtError(f"{path} is not a whole .npy file of numbers. Write it with numpy.save.") from error
    if mapped.dtype.kind not in "biufc":
        raise QhtError(f"{path} holds values of the type {mapped.dtype}, not numbers.")
    if mapped.ndim not in (1, 2) or not all(1 <= length <= MAX_STATE_DIM for length in mapped.shape):
        raise QhtError(
            f"{path} has the shape {mapped.shape}, but must be a vector or a matrix of dimension 1 to {MAX_STATE_DIM}."
        )
    array = np.array(mapped, dtype=complex if mapped.dtype.kind == "c" else float)
    if not np.isfinite(array).all():
        raise QhtError(f"{path} holds values that are not finite. Replace them, or leave those levels out.")
    return array


class LoadedArrays(dict[str, np.ndarray]):
    """The contents of .npy files by their paths as typed, each read when it is first asked for."""

    def __missing__(self, path: str) -> np.ndarray:
        return self.setdefault(path, load_array(path))
