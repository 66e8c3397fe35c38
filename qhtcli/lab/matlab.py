"""MATLAB files older than v7.3, which can only be loaded whole."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.lab.arrays import SLAB, Array
from qhtcli.lab.lab_file import LabFile
from qhtcli.lab.table import Column


def matlab_arrays(file: LabFile) -> list[Array]:
    """The variables, with the fields of a struct as `run/x` and the elements of a cell array as `data{2}`."""
    from scipy.io import loadmat

    with file.open() as stream, warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it could not read.
        try:
            variables = loadmat(stream)
        except Exception as error:  # A damaged file can raise nearly anything.
            raise QhtError(
                f"{file} is not a MATLAB file that can be read ({error or type(error).__name__}). "
                "Copy it again, or save it with -v7.3."
            ) from error
    return [array for name, value in variables.items() if not name.startswith("__") for array in _arrays(name, value)]


def _arrays(name: str, value: Any) -> Iterator[Array]:
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield Array(Column(name), value.shape, value.dtype, partial(_pieces, value), column_major=True)
        return
    for index, element in enumerate(value.ravel("F"), 1):
        label = name if value.size == 1 else f"{name}{{{index}}}"
        for field in value.dtype.names or ():
            yield from _arrays(f"{label}/{field}", element[field])
        if value.dtype.names is None:
            yield from _arrays(label, element)


def _pieces(value: np.ndarray) -> Iterator[np.ndarray]:
    flat = value.ravel("F")
    return (flat[start : start + SLAB] for start in range(0, len(flat), SLAB))
