"""A result beside the exact values of a state."""

from dataclasses import replace

import numpy as np

from qhtcli.core.result import Result
from qhtcli.fitting.estimators import corner_of
from qhtcli.physics.figures import FIGURES, exact_figures
from qhtcli.physics.gaussian import as_gaussian
from qhtcli.physics.observables import Observable, parse_observable
from qhtcli.physics.states import State
from qhtcli.views.one_mode.entry import Comparison, Entry, method_of, unit


def compared(entry: Entry, name: str, state: State) -> Entry:
    """`entry` with its comparison to `state`, which the user typed as `name`. A sample file has none."""
    result = entry.data
    if not isinstance(result, Result):
        return entry
    observables = {key: parse_observable(key, result.settings.arrays.__getitem__) for key in result.observables}
    exact = _exact_observables(state, observables)
    values = {
        key: exact[key] * unit(result.vacuum_variance, each.quadrature_power) for key, each in observables.items()
    }
    # A result without phases has the figures of the state averaged over all of them.
    keys = [key for key in result.merit if key in FIGURES]
    keys = [key for key in keys if result.phase_design != "none" or not FIGURES[key].needs_phases]
    figures = {key: _as_shown(key, value, result) for key, value in exact_figures(state, keys).items()}
    fidelity, note = method_of(result).fidelity(result, state, name)
    moments = (
        _exact_observables(state, {key: parse_observable(key) for key in result.shots.moments}) if result.shots else {}
    )
    comparison = Comparison(name, corner_of(state, result), values, figures, fidelity, note, moments)
    return replace(entry, comparison=comparison)


def _exact_observables(state: State, observables: dict[str, Observable]) -> dict[str, complex]:
    if gaussian := as_gaussian(state):  # In closed form: strong squeezing would need thousands of dimensions.
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                key: complex(each.formula(np.array([gaussian.expectation(operator) for operator in each.operators]))[0])
                for key, each in observables.items()
            }
    rho = state.density_matrix(state.dim)
    return {key: complex(each.expectation(rho)) for key, each in observables.items()}


def _as_shown(key: str, exact: float, result: Result) -> float:
    """A figure in the result's convention. Of the values of a periodic one, the nearest to the measurement."""
    figure = FIGURES[key]
    if period := figure.period:
        centre = np.nan_to_num(result.merit[key].value.real, nan=period / 2)
        return float(centre + (exact - centre + period / 2) % period - period / 2)
    return exact * unit(result.vacuum_variance, figure.quadrature_power)
