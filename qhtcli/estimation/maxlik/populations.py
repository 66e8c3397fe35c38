"""The fit of a diagonal ρ: Newton's method, with each step a non-negative least-squares problem (Wang, 2007)."""

import numpy as np

from qhtcli.estimation.maxlik.fit import Objective

_MAX_STEPS = 200


def fit_populations(objective: Objective, densities: np.ndarray, tolerance: float) -> int:
    """Move `objective` until its bound is within `tolerance`. Level n falls in cell i with `densities[n, i]`."""
    for steps in range(_MAX_STEPS):
        if objective.bound() <= tolerance:
            return steps
        change = np.diag(_newton_target(objective, densities) - np.diagonal(objective.rho))
        slope = float(np.vdot(objective.gradient, change).real)
        # A full step could empty the only level that explains a rare sample, and Newton is slow to refill it.
        lengths = 0.9 / 2.0 ** np.arange(30)
        if not any(objective.step(t * change, 1e-4 * t * slope) <= 1e-4 * t * slope for t in lengths):
            return steps
    return _MAX_STEPS


def _newton_target(objective: Objective, densities: np.ndarray) -> np.ndarray:
    """The populations w ≥ 0 with Σw = 1 that minimise Σ f·(p(w)/p − 2)², which is −2L/N to second order."""
    from scipy.optimize import nnls

    residuals = (np.sqrt(objective.frequencies) * (densities / objective.probabilities - 2)).T
    # The residual is homogeneous in w, so a row that pulls Σw towards 1 changes only the scale of the solution.
    matrix = np.vstack([residuals, np.ones(len(densities))])
    norms = np.linalg.norm(matrix, axis=0)
    weights = nnls(matrix / norms, np.eye(1, len(matrix), len(residuals))[0], maxiter=100 * len(densities))[0] / norms
    return weights / weights.sum()
