"""Comparing results with the truth."""

import numpy as np

from benchmarks.experiments import named_state
from qhtcli.physics.observables import parse_observable


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)


def equal_phases(count, size):
    return np.arange(size) % count * np.pi / count


def scores(estimates, state):
    """(estimate − truth)/error of every part that is determined, of ρ and of the observables."""
    state, rho = named_state(state), estimates.rho
    exact = state.density_matrix(max(state.dim, len(rho.value)))
    off = rho.value - exact[: len(rho.value), : len(rho.value)]
    pairs = [(off.real.ravel(), rho.error_real.ravel()), (off.imag.ravel(), rho.error_imag.ravel())]
    for name, estimate in estimates.observables.items():
        off = estimate.value - parse_observable(name).expectation(exact)
        pairs.append(([off.real, off.imag], [estimate.error, estimate.error_imag or 0]))
    differences, errors = np.hstack(pairs)
    return differences[errors > 0] / errors[errors > 0]


def assert_unbiased(result, state):
    """A few dozen normal scores stay below 4.2 but for one time in a thousand."""
    for estimates in filter(None, (result, result.plain)):
        assert np.abs(scores(estimates, state)).max() < 4.2
