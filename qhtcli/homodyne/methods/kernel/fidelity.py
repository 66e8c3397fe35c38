"""The fidelity of a kernel estimate to a pure state."""

from math import nan

import numpy as np

from qhtcli.core.result import NOISY, Estimate, MatrixEstimate, Result
from qhtcli.fitting.estimators import corner_of, weight_left_out
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State

NEGLIGIBLE = 1e-9
"""A weight on an element of ρ that cannot move a fidelity by a digit that is ever shown."""


MOST_LEFT_OUT = 0.005
"""The most weight that the compared state may have on elements that a kernel result lacks, if a fidelity is to be
given. Leaving out a weight w moves the fidelity by up to about 2w."""


def kernel_fidelity(result: Result, name: str, state: State) -> tuple[Estimate, str]:
    """⟨ψ|ρ|ψ⟩ from kernel estimates, and a note for the reader.

    The error of a sum over ρ needs the covariance of its elements, which a result does not hold. So it is known only
    if the fidelity was estimated as an observable of its own, or is a single element.
    """
    if state.ket(1) is None:
        return Estimate(nan, nan), "A mixed state has a fidelity only to a physical ρ: use --method maxlik."
    if own := _own_observable(result, state):
        return result.observables[own], ""
    remedy = f"reconstruct or optimize the samples with --observable fidelity:{name}."
    corner = corner_of(state, result)
    value, bound = _overlap(result.rho, corner)
    if np.isnan(value):
        return Estimate(nan, nan), f"It needs elements of ρ that this result lacks: {remedy}"
    if np.count_nonzero(np.abs(corner) > NEGLIGIBLE) == 1 and not weight_left_out(corner):
        return Estimate(value, bound), ""
    if bound > NOISY:
        return Estimate(nan, nan), f"The elements of ρ are too noisy to give it without an error: {remedy}"
    note = f"{weight_left_out(corner)} Its error is at most {bound:.2g}; for the error itself, {remedy}"
    return Estimate(value, nan), note.strip()


def _overlap(rho: MatrixEstimate, corner: np.ndarray) -> tuple[float, float]:
    """Tr(ρσ) for the (D, D) corner σ of a state, and the upper bound Σ |σ_nm|·δρ_nm on its standard error."""
    known = np.isfinite(rho.value)
    # Undetermined elements add at most the norm of their weights, since that of ρ is at most 1.
    if 1 - np.trace(corner).real + np.linalg.norm(corner[~known]) > MOST_LEFT_OUT:
        return nan, nan
    used = known & (np.abs(corner) > NEGLIGIBLE)
    errors = np.abs(corner.real) * rho.error_real + np.abs(corner.imag) * rho.error_imag
    return float(np.vdot(corner[used], rho.value[used]).real), float(errors[used].sum())


def _own_observable(result: Result, state: State) -> str | None:
    """The observable `fidelity:STATE` for this state, however it was spelt."""
    for key in result.observables:
        kind, _, name = key.partition(":")
        if kind.strip().lower() == "fidelity":
            other = parse_state(name, result.settings.arrays.__getitem__)
            dim = max(state.dim, other.dim)
            if np.allclose(other.density_matrix(dim), state.density_matrix(dim), rtol=0, atol=NEGLIGIBLE):
                return key
    return None
