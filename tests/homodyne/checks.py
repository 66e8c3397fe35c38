"""Comparing results with the truth."""

import re

import numpy as np

from benchmarks.experiments import named_state
from qhtcli.physics.observables import parse_observable


def codes(result):
    return {notice.code for notice in result.warnings}


def message(result, code):
    return next(notice.message for notice in result.warnings if notice.code == code)


def equal_phases(count, size):
    return np.arange(size) % count * np.pi / count


def deviations(estimates, state):
    """estimate − truth, and the error, of the real and the imaginary part of each element of ρ and each observable."""
    state, rho = named_state(state), estimates.rho
    exact = state.density_matrix(max(state.dim, len(rho.value)))
    found = {
        f"rho[{n},{m}]": (value - exact[n, m], rho.error_real[n, m], rho.error_imag[n, m] if n != m else None)
        for (n, m), value in np.ndenumerate(rho.value)
    }
    for name, estimate in estimates.observables.items():
        found[name] = estimate.value - parse_observable(name).expectation(exact), estimate.error, estimate.error_imag
    return {
        name: [(off.real, real)] + ([] if imag is None else [(off.imag, imag)])
        for name, (off, real, imag) in found.items()
    }


def scores(estimates, state, undetermined=None):
    """(estimate − truth)/error of every part of ρ and of the observables.

    Each needs a value and a positive error, unless its name matches the regular expression `undetermined`.
    """
    found = deviations(estimates, state)
    missing = [
        name for name, parts in found.items() if not all(np.isfinite(part).all() and part[1] > 0 for part in parts)
    ]
    unexpected = [name for name in missing if not (undetermined and re.fullmatch(undetermined, name))]
    assert not unexpected, f"undetermined: {unexpected}"
    return np.array([off / error for name, parts in found.items() if name not in missing for off, error in parts])


def assert_unbiased(result, state, undetermined=None):
    """A few dozen normal scores stay below 4.2 but for one time in a thousand."""
    for estimates in filter(None, (result, result.plain)):
        assert np.abs(scores(estimates, state, undetermined)).max() < 4.2
