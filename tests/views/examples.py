"""Results built by hand, whose every number the tests know."""

from dataclasses import replace
from math import nan

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import (
    Consistency,
    Estimate,
    Estimates,
    Histogram,
    Likelihood,
    MatrixEstimate,
    Result,
    Settings,
)
from qhtcli.fitting.error_bars import merit_estimates
from qhtcli.physics.state_names import parse_state

ALPHA = 1 + 0.5j
STATE = "coherent:alpha=1+0.5j"
OFFSET = Notice("offset", "x has a constant of -0.25. Import with --remove-offset.")


def histogram(phases=6):
    """The expected counts of the coherent state, from its Gaussian."""
    x, angles = (np.arange(-60, 60) + 0.5) / 16, np.arange(phases) * np.pi / phases
    means = (ALPHA * np.exp(-1j * angles)).real
    counts = np.rint(10_000 / 16 * np.sqrt(2 / np.pi) * np.exp(-2 * (x - means[:, None]) ** 2)).astype(int)
    return Histogram(counts, x, 1 / 16, angles, np.zeros(phases), np.ones(phases))


def matrix(value, error, **fields):
    errors = np.where(np.isfinite(value), error, nan)
    return MatrixEstimate(value, errors, errors * (1 - np.eye(len(value))) / 2, **fields)


def observables(shrink=1.0, **fields):
    return {
        "n": Estimate(1.25, 0.00617 * shrink, subensemble_error=0.0071, **fields),
        "x": Estimate(1.0, 0.002 * shrink, subensemble_error=0.0023, quadrature_power=1, **fields),
        "a": Estimate(ALPHA, 0.003 * shrink, 0.004 * shrink, 0.0031, 0.0041, **fields),
        "variance:phase=30deg": Estimate(0.25, 0.001 * shrink, quadrature_power=2, **fields),
        "g2": Estimate(nan, nan, **fields),
    }


def kernel(dim=6, **changes):
    rho = parse_state(STATE).density_matrix(max(dim, 1))[:dim, :dim]
    result = Result(
        *("kernel", 60_000, 1.0, 0.25, "fixed", "6 equally spaced phases", matrix(rho, 0.004), observables()),
        *((), histogram(), Settings(dim), (), Consistency(9.5, 10, 0.485)),
    )
    return replace(result, **changes)


def adaptive(dim=6, **changes):
    plain = kernel(dim)
    chosen = {"gamma": np.full((dim, dim), 0.75), "choice": np.full((dim, dim), "I/3"), "shift": np.zeros((dim, dim))}
    optimised = {
        "method": "adaptive",
        "rho": matrix(plain.rho.value, 0.002, **chosen),
        "observables": observables(0.5, gamma=0.75, choice="III/10", shift=0.3),
        "plain": Estimates(plain.rho, plain.observables),
    }
    return replace(plain, **optimised | changes)


def maxlik(dim=12, bootstrap=5, first_release=False, **changes):
    """The replicas are coherent states whose amplitudes are scaled by 1 + k/100, for k from 0."""
    names = [f"coherent:alpha={ALPHA * (1 + k / 100)}" for k in range(bootstrap)]
    replicas = np.array([parse_state(name).density_matrix(dim) for name in names]).reshape(-1, dim, dim)
    rho = parse_state(STATE).density_matrix(dim)
    likelihood = Likelihood(0.05, 40, replicas, {}, None if first_release else rho)
    merit = merit_estimates(rho, likelihood)
    fit = {
        "merit": merit,
        "method": "maxlik",
        "rho": matrix(rho, 0.001 if bootstrap else nan),
        "observables": observables(1 if bootstrap else nan),
        "likelihood": replace(likelihood, merit=merit),
    }
    return kernel(dim, **fit | changes)


def phase_averaged(dim=6):
    full = histogram()
    averaged = Histogram(full.counts.sum(axis=0, keepdims=True), full.x, full.step, None, np.zeros(1), np.ones(1))
    rho = np.where(np.eye(dim), kernel(dim).rho.value, nan)
    design = {"phase_design": "none", "phase_summary": "phase-averaged", "histogram": averaged, "consistency": None}
    return kernel(dim, rho=matrix(rho, 0.004), **design)


def undetermined(dim=6):
    notice = Notice("phase-range", "A third of the half circle was never measured.")
    return kernel(dim, rho=matrix(np.full((dim, dim), nan, complex), nan), warnings=(notice,))
