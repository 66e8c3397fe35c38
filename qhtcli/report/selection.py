"""Which elements of a large density matrix are worth a reader's time."""

import numpy as np

from qhtcli.estimation.result import MatrixEstimate

SHORT_DIAGONAL = 12
"""Up to this dimension every photon number is shown."""

COHERENCES = 6
"""Off-diagonal elements in a short table: all of them up to dimension 4."""

NOISY = 0.25
"""An element of ρ lies within ±1, so one with a larger error says next to nothing and is not drawn."""


def informative(rho: MatrixEstimate) -> np.ndarray:
    """ρ with NaN for the elements that are lost in noise, as high ones are at a low efficiency."""
    return np.where((rho.error_real > NOISY) | (rho.error_imag > NOISY), np.nan, rho.value)


def stands_out(rho: MatrixEstimate) -> np.ndarray:
    """(D, D) whether an element is above 10⁻⁴ and, if it has an error, more than 3.5σ from zero."""
    error = np.nan_to_num(np.hypot(rho.error_real, rho.error_imag))
    return np.abs(rho.value) > np.maximum(3.5 * error, 1e-4)


def photon_numbers(rho: MatrixEstimate) -> range:
    """The photon numbers that stand out, with a margin."""
    dim = len(rho.value)
    found = np.flatnonzero(stands_out(rho).diagonal())
    if dim <= SHORT_DIAGONAL or not found.size:
        return range(min(dim, SHORT_DIAGONAL))
    start = 0 if found[0] < SHORT_DIAGONAL else found[0] - 2
    return range(start, min(dim, max(found[-1] + 3, SHORT_DIAGONAL)))


def occupied(rho: MatrixEstimate) -> int:
    """The size of the corner of ρ that holds all that a heat map could show."""
    visible = np.flatnonzero((stands_out(rho) & (np.abs(rho.value) > 0.002)).any(axis=1))
    return max(photon_numbers(rho).stop, int(visible.max(initial=0)) + 1)


def lower_triangle(rho: MatrixEstimate) -> list[tuple[int, int]]:
    """Every (n, m) with n > m. The upper triangle is its conjugate."""
    return [(n, m) for n in range(len(rho.value)) for m in range(n)]


def largest_coherences(rho: MatrixEstimate) -> list[tuple[int, int]]:
    """The largest determined elements below the diagonal, discounting what their errors could explain."""
    size = np.abs(rho.value) - 3 * np.nan_to_num(np.hypot(rho.error_real, rho.error_imag))
    determined = [index for index in lower_triangle(rho) if np.isfinite(size[index])]
    return sorted(sorted(determined, key=lambda index: -size[index])[:COHERENCES])
