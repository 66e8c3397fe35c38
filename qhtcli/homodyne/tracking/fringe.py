"""The shape of a real fringe, which is no pure cosine.

    fringe = f_0 + f_1·cos φ + Σ_k (c_k·cos kφ + s_k·sin kφ) + t·(g_0 + g_1·cos φ) ± d·sin φ + l(t)·shape(φ)

Stray reflections and a photodiode's saturation give the harmonics k = 2 to 5. The level and the visibility drift with
the time t. A slow photodiode lags by d, with the sign of the sweep's direction. Hum and all other changes of the light
are the wander l(t) of smoothing.py.

A second harmonic of 1% passes for a bending of the scan by up to 20 mrad. So the second and third are always fitted,
and the other flaws when the data shows them.
"""

import numpy as np
from scipy.special import softmax

TERMS = 13
"""The number of coefficients, which stand in the order of the formula."""
ALWAYS_FITTED = 6
DRIFT = [10, 11]
RARER_FLAWS = ([6, 7], [8, 9], DRIFT, [12])
"""The coefficients that are taken into the fit together: each further harmonic, the drift, and the lag."""
WANDER_SHAPES = ((1, 0), (0.7, 0.7), (0.7, -0.7))
"""shape = a + b·cos φ: hum that adds to the fringe, and a power that scales it from its minimum or its maximum."""
USUAL_FLAW = 0.04
"""The prior deviation of each coefficient but f_0 and f_1, over f_1. It sets the error where the data cannot."""

_SIZES, _CHANCES = np.array([1e-6, 0.01, 0.03]), np.array([0.7, 0.1, 0.2])
"""The rms of (c_2, s_2, c_3, s_3)/f_1 in a pure, a slightly bent and a bent fringe, and the chance of each."""
_ORDERS = np.arange(2, 6)


def fringe_basis(phase: np.ndarray, time: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The functions that the coefficients multiply, and their derivatives by φ, each of shape (B, TERMS).

    `time` runs from −1 to 1 over the record, and `direction` is ±1.
    """
    turn, drifts = np.exp(1j * phase), np.array([np.ones(len(time)), time])
    basis, slopes = np.zeros((2, TERMS, len(phase)))
    waves = turn * np.cumprod(np.broadcast_to(turn, (len(_ORDERS), len(turn))), axis=0)
    basis[2:10:2], slopes[2:10:2] = waves.real, -_ORDERS[:, None] * waves.imag
    basis[3:10:2], slopes[3:10:2] = waves.imag, _ORDERS[:, None] * waves.real
    levels = np.array([0, 10])
    basis[levels], basis[levels + 1], slopes[levels + 1] = drifts, drifts * turn.real, -drifts * turn.imag
    basis[-1], slopes[-1] = direction * turn.imag, direction * turn.real
    return basis.T, slopes.T


def weigh_harmonics(fitted: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and covariance of (c_2, s_2, c_3, s_3)/f_1, from their fit under the prior `USUAL_FLAW`.

    Each of `_SIZES` counts as much as the data supports it. So a pure cosine keeps its precision where the data rules
    out the usual harmonics, and the error allows for them where it cannot.
    """
    pull, priors = precision @ fitted, _SIZES[:, None, None] ** -2 * np.eye(4)
    covariances = np.linalg.inv(precision - np.eye(4) / USUAL_FLAW**2 + priors)
    means = covariances @ pull
    weights = softmax(np.log(_CHANCES) + (means @ pull + np.linalg.slogdet(covariances @ priors)[1]) / 2)
    return weights @ means, np.tensordot(weights, covariances, 1) + np.cov(means.T, aweights=weights, ddof=0)
