"""The shape of a real fringe, which is no pure cosine.

    fringe = f_0 + f_1·cos φ + Σ_k (c_k·cos kφ + s_k·sin kφ) + Σ_n P_n(t)·(l_n + v_n·cos φ) ± d·sin φ

Stray reflections and a photodiode's saturation give the harmonics k = 2 to 5. The level and the visibility drift as
Legendre polynomials n = 1 to 4 of the time t. A slow photodiode lags by d, with the sign of the sweep's direction.

A second harmonic of 1% passes for a bending of the scan by up to 20 mrad. So the second and third are always fitted,
and the other flaws when the data shows them.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

TERMS = 19
"""The number of coefficients, which stand in the order of the formula."""
ALWAYS_FITTED = 6
RARER_FLAWS = ([6, 7], [8, 9], [10, 11], [12, 13], [14, 15, 16, 17], [18])
"""The coefficients that are taken into the fit together: each further harmonic, ever faster drifts, and the lag."""
USUAL_FLAW = 0.04
"""The prior deviation of each coefficient but f_0 and f_1, over f_1. It sets the error where the data cannot."""

_ORDERS = np.arange(2, 6)


def fringe_basis(phase: np.ndarray, time: np.ndarray, direction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The functions that the coefficients multiply, and their derivatives by φ, each of shape (B, TERMS).

    `time` runs from −1 to 1 over the record, and `direction` is ±1.
    """
    turn, drifts = np.exp(1j * phase), legvander(time, 4).T
    basis, slopes = np.zeros((2, TERMS, len(phase)))
    waves = turn * np.cumprod(np.broadcast_to(turn, (len(_ORDERS), len(turn))), axis=0)
    basis[2:10:2], slopes[2:10:2] = waves.real, -_ORDERS[:, None] * waves.imag
    basis[3:10:2], slopes[3:10:2] = waves.imag, _ORDERS[:, None] * waves.real
    levels = np.array([0, 10, 12, 14, 16])
    basis[levels], basis[levels + 1], slopes[levels + 1] = drifts, drifts * turn.real, -drifts * turn.imag
    basis[-1], slopes[-1] = direction * turn.imag, direction * turn.real
    return basis.T, slopes.T
