"""A result beside the exact values of a state."""

from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.core.limits import MAX_DIM
from qhtcli.core.result import NOISY, Estimate, MatrixEstimate, Result
from qhtcli.fitting.error_bars import fidelity_estimate
from qhtcli.fitting.gaussian import gaussian_fidelity
from qhtcli.physics import merit
from qhtcli.physics.gaussian import as_gaussian
from qhtcli.physics.observables import Observable, parse_observable
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import State
from qhtcli.views.entry import Comparison, Entry, unit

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
    observables = {key: parse_observable(key, result.settings.arrays.__getitem__) for key in result.observables}
    values, figures = _exact_values(state, observables, result)
    values = {
        key: values[key] * unit(result.vacuum_variance, each.quadrature_power) for key, each in observables.items()
    }
    figures = {
        key: _nearest_angle(figures[key], each)
        if key.endswith("_angle")
        else figures[key] * unit(result.vacuum_variance, each.quadrature_power)
        for key, each in result.merit.items()
        if key in figures
    }
    if result.gaussian:
        fidelity, note = gaussian_fidelity(result.gaussian, state), ""
    elif result.likelihood:
        fidelity, note = _fitted_fidelity(result, state)
    else:
        fidelity, note = _kernel_fidelity(result, name, state)
        if fidelity.value.real > 1:
            note = f"Kernels are unbiased, so noise can take it past 1. {note}".strip()
    return replace(entry, comparison=Comparison(name, _corner(state, result), values, figures, fidelity, note))


def _exact_values(
    state: State, observables: dict[str, Observable], result: Result
) -> tuple[dict[str, complex], dict[str, float]]:
    """The observables and the figures of merit of a state, for a vacuum variance of 1/4."""
    if gaussian := as_gaussian(state):  # In closed form: strong squeezing would need thousands of dimensions.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = {
                key: complex(each.formula(np.array([gaussian.expectation(operator) for operator in each.operators]))[0])
                for key, each in observables.items()
            }
        variances, axes = np.linalg.eigh(gaussian.covariance)
        (least, greatest), angle = 10 * np.log10(4 * variances), np.arctan2(axes[1, 0], axes[0, 0])
        origin = gaussian.wigner(np.zeros(1), np.zeros(1)).item()
        figures = {"purity": gaussian.purity, "wigner_origin": origin, "negative_volume": 0.0}
    else:
        rho = state.density_matrix(state.dim)
        values = {key: complex(each.expectation(rho)) for key, each in observables.items()}
        least, greatest, angle = merit.squeezing(rho)
        figures = {"purity": merit.purity(rho), "wigner_origin": merit.wigner_origin(rho)}
        if "negative_volume" in result.merit and len(rho) <= 2 * MAX_DIM:
            figures["negative_volume"] = merit.negative_volume(rho)
    if result.phase_design == "none":  # Such a result has the figures of the state averaged over all phases.
        return values, {key: figures[key] for key in ["wigner_origin"]}
    figures |= {"min_variance_db": least, "max_variance_db": greatest}
    if greatest - least > NEGLIGIBLE:
        figures |= {"min_variance_angle": angle, "max_variance_angle": angle + np.pi / 2}
    return values, {key: float(value) for key, value in figures.items()}


def _nearest_angle(exact: float, measured: Estimate) -> float:
    """Of the angles exact + kπ, which all mean the same, the one nearest to the measurement."""
    centre = np.nan_to_num(measured.value.real, nan=np.pi / 2)
    return float(centre + (exact - centre + np.pi / 2) % np.pi - np.pi / 2)


def _fitted_fidelity(result: Result, state: State) -> tuple[Estimate, str]:
    estimate = fidelity_estimate(result, state)
    averaged = (
        "The data is phase-averaged, so this is the fidelity of a diagonal ρ. " if result.phase_design == "none" else ""
    )
    return estimate, (averaged + _weight_left_out(_corner(state, result))).strip()


def _kernel_fidelity(result: Result, name: str, state: State) -> tuple[Estimate, str]:
    """⟨ψ|ρ|ψ⟩ from kernel estimates, and a note for the reader.

    The error of a sum over ρ needs the covariance of its elements, which a result does not hold. So it is known only
    if the fidelity was estimated as an observable of its own, or is a single element.
    """
    if state.ket(1) is None:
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
