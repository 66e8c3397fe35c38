"""A result beside the exact values of a state."""

from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.estimation.maxlik.bootstrap import fidelity_estimate
from qhtcli.estimation.result import Estimate, MatrixEstimate, Result
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State
from qhtcli.report.entry import Comparison, Entry
from qhtcli.report.selection import NOISY
from qhtcli.report.state import whole_rho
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
    estimate = fidelity_estimate(whole_rho(result), result.likelihood.replicas, state)
    averaged = "The data is phase-averaged, so this is the fidelity of a diagonal ρ. " * (result.phase_design == "none")
    return estimate, (averaged + _beyond(_cut(state, result))).strip()


def _kernel_fidelity(result: Result, name: str, state: State) -> tuple[Estimate, str]:
    """⟨ψ|ρ|ψ⟩. Its error needs the covariance of the elements, which only the samples can give."""
    if state.ket(state.dim) is None:
        return Estimate(nan, nan), "A mixed state has a fidelity only to a physical ρ: use --method maxlik."
    if own := _own_observable(result, state):
        return result.observables[own], ""
    remedy = f"reconstruct or optimize the samples with --observable fidelity:{name}."
    cut = _cut(state, result)
    value, bound = _overlap(result.rho, cut)
    if np.isnan(value):
        return Estimate(nan, nan), f"It needs elements of ρ that this result lacks: {remedy}"
    if np.count_nonzero(np.abs(cut) > NEGLIGIBLE) == 1 and not _beyond(cut):
        return Estimate(value, bound), ""
    if bound > NOISY:
        return Estimate(nan, nan), f"The elements of ρ are too noisy to give it without an error: {remedy}"
    note = f"{_beyond(cut)} Its error is at most {bound:.2g}; for the error itself, {remedy}"
    return Estimate(value, nan), note.strip()


def _overlap(rho: MatrixEstimate, cut: np.ndarray) -> tuple[float, float]:
    """Tr(ρσ), and a bound on its error: errors add at most linearly, and exactly so if there is only one."""
    known = np.isfinite(rho.value)
    # Undetermined elements add at most the norm of their weights, since that of ρ is at most 1.
    if 1 - np.trace(cut).real + np.linalg.norm(cut[~known]) > MOST_LEFT_OUT:
        return nan, nan
    used = known & (np.abs(cut) > NEGLIGIBLE)
    errors = np.abs(cut.real) * rho.error_real + np.abs(cut.imag) * rho.error_imag
    return float(np.vdot(cut[used], rho.value[used]).real), float(errors[used].sum())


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
