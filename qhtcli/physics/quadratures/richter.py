"""Richter's kernels for normally ordered moments, which exist at any efficiency.

R[a†ⁿaᵐ] = e^{i(m−n)φ} · H_{n+m}(√2·x) / ((2η)^{(n+m)/2} · C(n+m, n))
"""

import math

import numpy as np


def richter_polynomial(order: int, x: np.ndarray, efficiency: float = 1.0) -> np.ndarray:
    """H_order(√2·x) / (2η)^{order/2}, the factor that all moments with n + m = order share."""
    return np.polynomial.hermite.hermval(math.sqrt(2) * x, [0] * order + [1]) / (2 * efficiency) ** (order / 2)
