"""Maximise the likelihood over density matrices, until a certified bound says that the top is near."""

from dataclasses import replace

import numpy as np

from qhtcli.estimation.maxlik.factor_descent import descend
from qhtcli.estimation.maxlik.fit import Fit, Objective
from qhtcli.estimation.maxlik.interior_point import follow_path
from qhtcli.estimation.maxlik.measurement import LinearModel
from qhtcli.estimation.maxlik.populations import fit_populations

TOLERANCE = 0.1
"""On L_max − L. A shift of one standard error costs 0.5."""

MAX_ITERATIONS = 5000

_MAX_NEWTON_DIM = 40
"""Past it, the dim⁴ numbers of the Hessian take hundreds of megabytes."""


def maximise(
    model: LinearModel,
    counts: np.ndarray,
    start: Fit | None = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Fit:
    """Fit `counts`, from the maximally mixed state or from a `start` of any dimension."""
    dim, samples = model.dim, counts.sum()
    rho = np.eye(dim, dtype=complex) / dim if start is None else _blend(start.rho, dim, 0.3 / np.sqrt(samples))
    objective = Objective(model, counts, rho)
    if (densities := model.level_densities) is not None:
        return objective.fit(fit_populations(objective, densities[:, counts[0] > 0], tolerance))
    # Newton's method takes about as long as this many steps of descent, which therefore get the first try.
    patience = max(100, dim**2)
    if dim > _MAX_NEWTON_DIM or patience >= max_iterations:
        return objective.fit(descend(objective, tolerance, max_iterations))
    known_flat = start is not None and start.is_flat and len(start.rho) == dim
    descent = objective.fit(0 if known_flat else descend(objective, tolerance, patience))
    if descent.bound <= tolerance:
        return descent
    objective = Objective(
        model, counts, _blend(descent.rho, dim, min(0.1, dim * max(100 / samples, 0.1 / samples**0.5)))
    )
    return replace(objective.fit(descent.iterations + follow_path(objective, tolerance)), is_flat=True)


def _blend(rho: np.ndarray, dim: int, share: float) -> np.ndarray:
    """`rho`, cut or padded to `dim`, with a `share` of the maximally mixed state: the solvers need a full rank."""
    blend = np.eye(dim, dtype=complex) * share / dim
    common = min(dim, len(rho))
    blend[:common, :common] += rho[:common, :common]
    return blend / blend.trace()
