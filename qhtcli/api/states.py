"""States and operators as users give them: by name, as arrays or as QuTiP objects."""

import os
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qhtcli.api.arguments import FilePath, is_path, require_positive
from qhtcli.api.data import Result
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.files.arrays import LoadedArrays
from qhtcli.files.results import read_result
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State, state_from_array


class Qobj(Protocol):
    """What we need of a QuTiP object. QuTiP itself is never imported."""

    def full(self) -> np.ndarray: ...


StateLike = str | ArrayLike | Qobj


def fock_array(value: Any) -> np.ndarray:
    """An array in the Fock basis, from an array or from a QuTiP ket, bra or operator of one mode."""
    if not callable(getattr(value, "full", None)):
        return np.asarray(value)
    dims = getattr(value, "dims", ())
    if any(np.count_nonzero(np.ravel(side) > 1) > 1 for side in dims):
        raise OptionError(f"the QuTiP object has the dims {dims}, which are not those of one mode. Use its ptrace.")
    array = np.asarray(value.full())
    return array.conj().T if getattr(value, "isbra", False) else array


def read_state(state: StateLike) -> tuple[State, str, list[str]]:
    """The state, its name for messages and provenance, and the files that were read for it."""
    if not isinstance(state, str):
        return state_from_array(fock_array(state)), "an array", []
    arrays = LoadedArrays()
    return parse_state(state, arrays.__getitem__), state, list(arrays)


def wigner(
    rho: Result | FilePath | ArrayLike | Qobj, x: ArrayLike, p: ArrayLike, vacuum_variance: float = 0.25
) -> np.ndarray:
    """The Wigner function on a grid, indexed [p, x] as in QuTiP, with integral 1.

    Args:
        rho: a result or its path, a density matrix or a ket in the Fock basis, or a QuTiP object.
        x: the first axis.
        p: the second axis.
        vacuum_variance: the convention of the axes. A coherent state peaks at x + ip = α·√(4·vacuum_variance).

    Returns:
        W, of shape (len(p), len(x)).

    Example:
        >>> round(float(wigner(np.diag([0, 1]), [0], [0])[0, 0]) * np.pi, 6)  # One photon: −2/π.
        -2.0
    """
    from qhtcli.physics import wigner as phase_space

    require_positive("the vacuum variance", vacuum_variance)
    if is_path(rho):
        rho = read_result(os.fspath(rho))  # type: ignore[arg-type]
    if isinstance(rho, Result):
        from qhtcli.views.one_mode.density_matrix import why_no_wigner
        from qhtcli.views.one_mode.entry import method_of

        if reason := why_no_wigner(rho):
            raise QhtError(f"the result has no Wigner function: {reason}")
        if isinstance(state := method_of(rho).own_state(rho), Gaussian):  # Its ρ may be only a corner of the state.
            unit = 2 * np.sqrt(vacuum_variance)
            return state.wigner(np.asarray(x, float) / unit, np.asarray(p, float) / unit) / unit**2
        rho = rho.whole_rho
    matrix = fock_array(rho)
    if matrix.ndim == 1 or (matrix.ndim == 2 and 1 in matrix.shape and matrix.size > 1):
        matrix = np.outer(matrix, matrix.conj())
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "biufc":
        raise OptionError(
            f"rho must be a result, a ket or a square matrix, not {matrix.dtype} of shape {matrix.shape}."
        )
    return phase_space.wigner(matrix, np.asarray(x), np.asarray(p), vacuum_variance)
