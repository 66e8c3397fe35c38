"""The kernels R(x, φ), whose means over the samples are matrix elements and expectation values.

    ⟨n|ρ|m⟩:  R = f_nm(x)·e^{i(n−m)φ}, with the pattern function f_nm of physics/quadratures/patterns.py
    ⟨a†ⁿaᵐ⟩:  R = e^{i(m−n)φ}·H_{n+m}(√2·x) / ((2η)^{(n+m)/2}·C(n+m, n)), after Richter

Those hold for uniformly random phases. For any others, `grid.phase_weights` supplies what replaces e^{idφ}.
"""

import math
from collections.abc import Iterator

import numpy as np

from qhtcli.homodyne.data.averaging.sums import SeparableKernels
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.physics.operators import Matrix, Operator, Parity, Polynomial
from qhtcli.physics.quadratures.patterns import PatternFunctions
from qhtcli.physics.quadratures.richter import richter_polynomial

_NEGLIGIBLE = 0.2
"""In units of 1/√N, about an error bar: the bias that a fidelity may get from harmonics which the phases miss."""


def element_kernels(grid: SampleGrid, dim: int, efficiency: float) -> Iterator[tuple[int, SeparableKernels]]:
    """The kernels of ρ, one diagonal at a time: d, and the batch for ⟨m + d|ρ|m⟩ with m = 0 … dim − d − 1.

    A diagonal that the phases do not determine is skipped.
    """
    if not dim:
        return
    patterns = PatternFunctions(dim, grid.x, efficiency)
    for d in range(dim):
        if (profile := grid.phase_weights.element_profile(d)) is not None:
            yield d, SeparableKernels.sharing(profile, patterns.diagonal(d), is_complex=d > 0)


def operator_kernel(grid: SampleGrid, operator: Operator, efficiency: float) -> np.ndarray | None:
    """The complex kernel of an operator, of shape (phase bins, x), or None if the phases do not determine it.

    That of a matrix O is Σ_nm O_mn·R[ρ_nm]. Parity has a kernel only once it is cut to a matrix.
    """
    if isinstance(operator, Parity):
        return None
    if isinstance(operator, Polynomial):
        profile = grid.phase_weights.polynomial_profile(operator.order, operator.harmonics)
        return None if profile is None else np.outer(profile, richter_polynomial(operator.order, grid.x, efficiency))
    patterns = PatternFunctions(len(operator.elements), grid.x, efficiency)
    harmonics = operator.harmonics
    profiles = {d: profile for d in harmonics if (profile := grid.phase_weights.element_profile(d)) is not None}
    if not _is_negligible(grid, operator, harmonics.keys() - profiles.keys()):
        return None
    diagonals = {d: patterns.diagonal(d) for d in set(map(abs, profiles))}
    functions = np.reshape([harmonics[d] @ diagonals[abs(d)] for d in profiles], (-1, len(grid.x)))
    return np.reshape(list(profiles.values()), (-1, grid.weights.shape[1])).T @ functions


def _is_negligible(grid: SampleGrid, operator: Matrix, missing: set[int]) -> bool:
    """Whether the harmonics that the phases miss may be left out.

    A projector onto a coherent state has every harmonic, the high ones tiny. They may go if, on that state itself,
    they are worth far less than an error bar. Any other operator needs all that it has.
    """
    elements = operator.elements
    lost = sum(np.sum(np.abs(np.diagonal(elements, d)) ** 2) for d in missing)
    is_projector = abs(np.trace(elements) - 1) < 1e-6 and abs(np.linalg.norm(elements) - 1) < 1e-6
    if is_projector and math.isfinite(grid.phase_weights.resolution):
        return bool(lost <= _NEGLIGIBLE / math.sqrt(grid.size))
    return bool(lost <= 1e-20 * np.linalg.norm(elements) ** 2)
