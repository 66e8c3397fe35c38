"""The loss channel: a beam splitter that passes the fraction η of the light.

Both maps take one matrix or a stack of them, (..., dim, dim), and are exact within that dimension.
"""

import numpy as np


def apply_loss(rho: np.ndarray, efficiency: float) -> np.ndarray:
    """The state that reaches an ideal detector: Σ_k A_k ρ A_k†, where A_k takes away k photons."""
    dim = rho.shape[-1]
    detected = np.zeros(rho.shape, np.result_type(rho, float))
    for k, amplitudes in enumerate(_kraus_diagonals(dim, efficiency)):
        detected[..., : dim - k, : dim - k] += np.outer(amplitudes, amplitudes) * rho[..., k:, k:]
    return detected


def loss_adjoint(operator: np.ndarray, efficiency: float) -> np.ndarray:
    """Σ_k A_k† O A_k: the operator whose mean before the loss is the mean of O after it."""
    dim = operator.shape[-1]
    seen = np.zeros(operator.shape, np.result_type(operator, float))
    for k, amplitudes in enumerate(_kraus_diagonals(dim, efficiency)):
        seen[..., k:, k:] += np.outer(amplitudes, amplitudes) * operator[..., : dim - k, : dim - k]
    return seen


def _kraus_diagonals(dim: int, efficiency: float) -> list[np.ndarray]:
    """⟨n|A_k|n+k⟩ = √(C(n+k, k) ηⁿ (1−η)ᵏ) over n, for each k that can occur."""
    diagonals = [efficiency ** (np.arange(dim) / 2)]
    for k in range(1, dim if efficiency < 1 else 1):
        diagonals.append(diagonals[-1][:-1] * np.sqrt((1 - efficiency) * np.arange(k, dim) / k))
    return diagonals
