"""Two-mode light and its detectors, with the exact answers. It shares no formula with the package.

Covariances are those of (x₁, p₁, x₂, p₂), for a vacuum variance of 1.
"""

from typing import Any

import numpy as np

import qhtcli

Numbers = tuple[float, ...]
OMEGA = np.kron(np.eye(2), [[0, 1], [-1, 0]])


def turned(sigma: np.ndarray, first: float, second: float) -> np.ndarray:
    """After each mode is turned in phase space."""
    turn = np.zeros((4, 4))
    for start, angle in ((0, first), (2, second)):
        turn[start : start + 2, start : start + 2] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return turn @ sigma @ turn.T


def after_loss(sigma: np.ndarray, efficiencies: Numbers) -> np.ndarray:
    gains = np.sqrt(np.repeat(efficiencies, 2))
    return np.outer(gains, gains) * sigma + np.diag(1 - gains**2)


def mixed(first: Numbers, second: Numbers) -> np.ndarray:
    """Two inputs of these variances of x and p, behind an even beam splitter."""
    splitter = np.kron([[1, 1], [1, -1]], np.eye(2)) / np.sqrt(2)
    return splitter @ np.diag([*first, *second]) @ splitter


def epr(db: float, efficiencies: Numbers = (0.9, 0.75), turn: float = 0.4) -> np.ndarray:
    ratio = 10 ** (db / 10)
    return turned(after_loss(mixed((ratio, 1 / ratio), (1 / ratio, ratio)), efficiencies), 0, turn)


SEPARABLE = {
    "two vacua": np.eye(4),
    "two thermal states": np.diag([1.2, 1.2, 3, 3]),
    "a product of squeezed states": turned(np.diag([0.25, 4, 0.4, 2.5]), 0.3, 1.1),
    "classically correlated light": turned(mixed((3, 1), (1, 3)), 0, 0.4),
}
"""Each lies on the border to entanglement, or near it."""


def exact_figures(sigma: np.ndarray) -> dict[str, float]:
    transposed = np.diag([1, 1, 1, -1]) @ sigma @ np.diag([1, 1, 1, -1])
    best = [turned(sigma, 0, angle) for angle in np.linspace(0, 2 * np.pi, 721)] if sigma[:2, 2:].any() else [sigma]
    inverse = np.linalg.inv(sigma)
    difference, total = np.array([[1, 0, -1, 0], [0, 1, 0, 1]])
    return {
        "log_negativity": max(0, -np.log2(abs(np.linalg.eigvals(OMEGA @ transposed)).min())),
        "duan": min(difference @ each @ difference + total @ each @ total for each in best) / 4,
        "steering_1": 1 / np.linalg.det(inverse[:2, :2]),
        "steering_2": 1 / np.linalg.det(inverse[2:, 2:]),
        "purity": np.linalg.det(sigma) ** -0.5,
    }


def phase_pairs(size: int, phases: int | None, rng: np.random.Generator) -> np.ndarray:
    """(2, size): all pairs of so many equally spaced `phases` in turn, or random ones for None."""
    if phases is None:
        return np.pi * rng.random((2, size))
    return np.pi / phases * np.array(np.divmod(np.arange(size) % phases**2, phases))


def _rows(phi: np.ndarray) -> np.ndarray:
    rows = np.zeros((phi.shape[1], 2, 4))
    rows[:, 0, :2], rows[:, 1, 2:] = (np.column_stack([np.cos(each), np.sin(each)]) for each in phi)
    return rows


def quadratures(
    sigma: np.ndarray, phi: np.ndarray, rng: np.random.Generator, mean: Numbers = (0, 0, 0, 0), neighbours: float = 0.0
) -> np.ndarray:
    """(2, size), for a vacuum variance of 1/4. The field may be correlated between `neighbours`."""
    normal = rng.standard_normal((phi.shape[1], 4))
    if neighbours:
        from scipy.signal import lfilter

        normal = lfilter([np.sqrt(1 - neighbours**2)], [1, -neighbours], normal, axis=0, zi=neighbours * normal[-1:])[0]
    return np.einsum("nij,nj->in", _rows(phi), normal @ np.linalg.cholesky(sigma).T + mean) / 2


def paired(x: np.ndarray, phi: np.ndarray, efficiencies: Numbers = (1, 1), **options: Any) -> qhtcli.PairResult:
    return qhtcli.pair(*map(qhtcli.Samples, x, phi, efficiencies), **options)


def negativity_bound(sigma: np.ndarray, phi: np.ndarray) -> float:
    """The Cramér–Rao bound on the error of the logarithmic negativity, at these phases."""
    steps = np.zeros((10, 4, 4))
    steps[range(10), np.triu_indices(4)[0], np.triu_indices(4)[1]] = 1
    steps += steps.swapaxes(1, 2)
    rows = _rows(phi)[:, None]
    slopes = np.linalg.solve(rows @ sigma @ rows.swapaxes(2, 3), rows @ steps @ rows.swapaxes(2, 3))
    information = np.einsum("npij,nqji->pq", slopes, slopes, optimize=True) / 2
    mirror = np.outer([1, 1, 1, -1], [1, 1, 1, -1])
    moved = [np.log2(abs(np.linalg.eigvals(OMEGA @ (mirror * (sigma + h * steps)))).min(axis=1)) for h in (1e-6, -1e-6)]
    gradient = (moved[0] - moved[1]) / 2e-6
    return np.sqrt(gradient @ np.linalg.solve(information, gradient))
