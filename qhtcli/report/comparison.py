"""A result beside the exact values of a state."""

from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.estimation.maxlik.figures import fidelity_estimate
from qhtcli.estimation.result import Estimate, Result
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State
from qhtcli.report.entry import Comparison, Entry
from qhtcli.report.units import unit

NEGLIGIBLE = 1e-9
"""A weight on an element of ρ that cannot move a fidelity by a digit that is ever shown."""

MOST_LEFT_OUT = 0.005
"""Weight of the state on elements that a kernel result lacks. The fidelity is off by about twice as much."""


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
    return replace(entry, comparison=Comparison(name, _cut(state, result), values, fidelity, note))


def _fitted_fidelity(result: Result, state: State) -> tuple[Estimate, str]:
    assert result.likelihood is not None
    replicas = result.likelihood.replicas
    estimate = fidelity_estimate(np.nan_to_num(result.rho.value), replicas if len(replicas) else None, state)
    averaged = "The data is phase-averaged, so this is the fidelity of a diagonal ρ. " * (result.phase_design == "none")
    return estimate, (averaged + _beyond(_cut(state, result))).strip()


def _kernel_fidelity(result: Result, name: str, state: State) -> tuple[Estimate, str]:
    """⟨ψ|ρ|ψ⟩. Its error needs the covariance of the elements, which only the samples can give."""
    if state.ket(state.dim) is None:
        return Estimate(nan, nan), "A mixed state has a fidelity only to a physical ρ: use --method maxlik."
    if own := _own_observable(result, state):
        return result.observables[own], ""
    remedy = f"reconstruct or optimize the samples with --observable fidelity:{name}."
    rho = result.rho
    weights = _cut(state, result).T
    known = np.isfinite(rho.value)
    # Undetermined elements add at most the norm of their weights, since that of ρ is at most 1.
    if 1 - np.trace(weights).real + np.linalg.norm(weights[~known]) > MOST_LEFT_OUT:
        return Estimate(nan, nan), f"It needs elements of ρ that this result lacks: {remedy}"
    used = known & (np.abs(weights) > NEGLIGIBLE)
    value = float((weights[used] * rho.value[used]).sum().real)
    # Errors add at most linearly, and do so exactly when there is only one.
    bound = float((abs(weights.real) * rho.error_real + abs(weights.imag) * rho.error_imag)[used].sum())
    if np.count_nonzero(np.abs(weights) > NEGLIGIBLE) == 1 and not _beyond(weights):
        return Estimate(value, bound), ""
    return Estimate(
        value, nan
    ), f"{_beyond(weights)} Its error is at most {bound:.2g}; for the error itself, {remedy}".strip()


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


def _cut(state: State, result: Result) -> np.ndarray:
    """As many rows and columns of the state as the result has, which may be none."""
    dim = len(result.rho.value)
    return state.density_matrix(max(dim, 1))[:dim, :dim]


def _beyond(cut: np.ndarray) -> str:
    missing, dim = 1 - np.trace(cut).real, len(cut)
    return f"{100 * missing:.2g}% of that state lies past dimension {dim}, and is left out." if missing > 1e-4 else ""
