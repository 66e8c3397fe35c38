"""A result beside the exact values of a state."""

from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.estimation.maxlik.bootstrap import fidelity_estimate
from qhtcli.estimation.result import Estimate, MatrixEstimate, Result
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State
from qhtcli.report.density_matrix import NOISY, whole_rho
from qhtcli.report.entry import Comparison, Entry, unit

NEGLIGIBLE = 1e-9
"""A weight on an element of ρ that cannot move a fidelity by a digit that is ever shown."""

MOST_LEFT_OUT = 0.005
"""The most weight that the compared state may have on elements that a kernel result lacks, if a fidelity is to be
given. Leaving out a weight w moves the fidelity by up to about 2w."""


def compared(entry: Entry, name: str, state: State) -> Entry:
    """`entry` with its comparison to `state`, which the user typed as `name`. A sample file has none."""
    result = entry.data
    if not isinstance(result, Result):
        return entry
    exact = state.density_matrix(state.dim)
    values = {}
    for key in result.observables:
        observable = parse_observable(key, result.settings.arrays.__getitem__)
        values[key] = complex(observable.expectation(exact)) * unit(result.vacuum_variance, observable.quadrature_power)
    fidelity, note = _fitted_fidelity(result, state) if result.likelihood else _kernel_fidelity(result, name, state)
    return replace(entry, comparison=Comparison(name, _corner(state, result), values, fidelity, note))


def _fitted_fidelity(result: Result, state: State) -> tuple[Estimate, str]:
    assert result.likelihood is not None
    estimate = fidelity_estimate(whole_rho(result), result.likelihood.replicas, state)
    averaged = "The data is phase-averaged, so this is the fidelity of a diagonal ρ. " * (result.phase_design == "none")
    return estimate, (averaged + _weight_left_out(_corner(state, result))).strip()


def _kernel_fidelity(result: Result, name: str, state: State) -> tuple[Estimate, str]:
    """⟨ψ|ρ|ψ⟩ from kernel estimates, and a note for the reader.

    The error of a sum over ρ needs the covariance of its elements, which a result does not hold. So it is known only
    if the fidelity was estimated as an observable of its own, or is a single element.
    """
    if state.ket(state.dim) is None:
        return Estimate(nan, nan), "A mixed state has a fidelity only to a physical ρ: use --method maxlik."
    if own := _own_observable(result, state):
        return result.observables[own], ""
    remedy = f"reconstruct or optimize the samples with --observable fidelity:{name}."
    corner = _corner(state, result)
    value, bound = _overlap(result.rho, corner)
    if np.isnan(value):
        return Estimate(nan, nan), f"It needs elements of ρ that this result lacks: {remedy}"
    if np.count_nonzero(np.abs(corner) > NEGLIGIBLE) == 1 and not _weight_left_out(corner):
        return Estimate(value, bound), ""
    if bound > NOISY:
        return Estimate(nan, nan), f"The elements of ρ are too noisy to give it without an error: {remedy}"
    note = f"{_weight_left_out(corner)} Its error is at most {bound:.2g}; for the error itself, {remedy}"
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


def _corner(state: State, result: Result) -> np.ndarray:
    """As many rows and columns of the state as the result has, which may be none."""
    dim = len(result.rho.value)
    return state.density_matrix(max(dim, 1))[:dim, :dim]


def _weight_left_out(corner: np.ndarray) -> str:
    missing, dim = 1 - np.trace(corner).real, len(corner)
    return f"{100 * missing:.2g}% of that state lies past dimension {dim}, and is left out." if missing > 1e-4 else ""
