"""The estimators as plain sums over the samples: slow, obvious, and independent of the tally."""

import json
import math
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import eval_hermite

from qhtcli.physics.quadratures.null_functions import members
from qhtcli.physics.quadratures.patterns import PatternFunctions

VALUES = json.loads(Path(__file__).with_name("reference_values.json").read_text())


def element_kernel(n, m, x, phi, efficiency=1.0):
    """f_nm(x)·e^{i(n−m)φ} for n ≥ m. A spline through 4,001 points is exact to about 10⁻⁸."""
    points = np.linspace(x.min(), x.max(), 4001)
    pattern = CubicSpline(points, PatternFunctions(n + 1, points, efficiency).diagonal(n - m)[m])
    return pattern(x) * np.exp(1j * (n - m) * phi)


def moment_kernel(n, m, x, phi, efficiency=1.0):
    norm = (2 * efficiency) ** ((n + m) / 2) * math.comb(n + m, n)
    return np.exp(1j * (m - n) * phi) * eval_hermite(n + m, math.sqrt(2) * x) / norm


def null_functions(family, count, x, phi):
    """(samples, members), complex."""
    return np.column_stack([x**k * np.exp(1j * (k + 2 + 2 * n) * phi) for k, n in members(family, count)])


def average(kernel, strata=None):
    """The mean and the two errors, as complex numbers. With `strata`, the mean of the strata's means."""
    groups = [kernel] if strata is None else [kernel[strata == label] for label in np.unique(strata)]
    errors = (
        math.sqrt(sum(part(group).var(ddof=1) / len(group) for group in groups)) / len(groups)
        for part in (np.real, np.imag)
    )
    return np.mean([group.mean() for group in groups]), complex(*errors)


def optimised(kernel, nulls, strata=None):
    """The kernel less its least-squares fit by the null functions, which minimises the variance of `average`."""
    columns = np.hstack([nulls.real, nulls.imag])
    columns = columns[:, np.abs(columns).max(axis=0) > 1e-6]
    centred = np.column_stack([kernel, columns]).astype(complex)
    strata = np.zeros(len(kernel)) if strata is None else strata
    for label in np.unique(strata):
        own = strata == label
        centred[own] = (centred[own] - centred[own].mean(axis=0)) / own.sum()
    scales = np.linalg.norm(centred[:, 1:], axis=0)
    beta = np.linalg.lstsq(centred[:, 1:] / scales, centred[:, 0], rcond=None)[0]
    return kernel - columns @ (beta / scales)
