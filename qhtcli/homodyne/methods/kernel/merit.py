"""Purity, parity and W(0, 0) from kernels, without bias. None of them needs ρ to be positive.

Each is a sum over all levels. It stops at a dimension past which the data shows no population.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qhtcli.core.result import Estimate
from qhtcli.homodyne.data.averaging.averages import Averager, Averages, observe
from qhtcli.homodyne.data.averaging.dimension import holds_state
from qhtcli.homodyne.data.averaging.kernels import operator_kernel
from qhtcli.homodyne.data.averaging.sums import TabulatedKernels
from qhtcli.physics.figures import FIGURES, PURITY, FigureOfMerit
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Parity


def kernel_merit(
    averager: Averager,
    diagonals: Mapping[int, Averages],
    dim: int,
    chosen: int,
    efficiency: float,
    gaussian: Gaussian | None = None,
) -> dict[str, Estimate]:
    """The figures by their JSON keys, from a matrix of dimension `dim`, where `choose_dimension` gave `chosen`.

    They are NaN if the state reaches past the matrix, and the purity also if it reaches past what the phases resolve.
    gaussian: the fitted state, if the samples pass as Gaussian.
    """
    offered = [figure for figure in FIGURES.values() if figure.of_kernels or figure is PURITY]
    found = {each.key: Estimate(math.nan, math.nan, quadrature_power=each.quadrature_power) for each in offered}
    dim = min(dim, chosen)
    if holds_state(averager, dim, chosen, efficiency):
        found |= {each.key: own for each in offered if (own := linear_figure(averager, each, dim, efficiency))}
        resolved = int(min(dim, averager.grid.phase_weights.resolution))
        is_resolved = resolved == dim or holds_state(averager, resolved, chosen, efficiency)
        if is_resolved and (own := purity(averager, diagonals, resolved, efficiency)):
            found[PURITY.key] = replace(own, value=own.value + (purity_past(gaussian, resolved) if gaussian else 0))
    return found


def purity_past(state: Gaussian, dim: int) -> float:
    """What the elements outside the first `dim` rows and columns add to the purity of a Gaussian state.

    Squeezed light thins out so slowly that levels too faint to be seen still add half an error bar.
    """
    return state.purity - float(np.sum(np.abs(state.density_matrix(dim)) ** 2))


def cut_parities(observables: list[Observable], dim: int) -> list[Observable]:
    """The observables, with each parity as its matrix in a dimension that holds the state."""
    return [
        replace(each, operators=(operator.matrix(dim),)) if isinstance(operator := each.operators[0], Parity) else each
        for each in observables
    ]


def linear_figure(averager: Averager, figure: FigureOfMerit, dim: int, efficiency: float) -> Estimate | None:
    """A figure c·Tr(ρA) over the levels below `dim`, averaged and optimised as one kernel. None for any other."""
    if figure.of_kernels is None:
        return None
    factor, operator = figure.of_kernels
    _, mean = observe(averager, Observable(figure.key, (operator(dim),)), efficiency) or (None, None)
    if mean is None or not np.isfinite(mean.error[0]):
        return None
    value, error = (factor * float(each[0].real) for each in (mean.value, mean.error))
    return Estimate(value, error, quadrature_power=figure.quadrature_power)


def purity(averager: Averager, diagonals: Mapping[int, Averages], dim: int, efficiency: float) -> Estimate | None:
    """Tr ρ² over the levels below `dim`, from the estimates ρ̂ of each diagonal n − m = d ≥ 0.

    Noise raises Σ|ρ̂_nm|² by the sum of the elements' variances, so that sum is taken off. This equals the mean of
    Tr(ρ̂_i ρ̂_j) over pairs of different samples.

    With Σ the covariance of the elements, the variance of the result is 4·ρᵀΣρ + 2·Tr Σ². Here ρ̂ᵀΣρ̂ is the squared
    error of the one kernel Σ ρ̂_mn·K_nm. It overstates ρᵀΣρ by Tr Σ², which the scatter between the folds gives.
    """
    grid, rho = averager.grid, np.zeros((dim, dim), complex)
    value, deviations, beta = 0.0, [], 0
    for d, found in diagonals.items():
        count, both_sides = max(dim - d, 0), 2 if d else 1
        m, elements = np.arange(count), found.value[:count]
        rho[m + d, m], rho[m, m + d] = elements, elements.conj()
        value += both_sides * np.sum(np.abs(elements) ** 2 - found.variance[:count] / grid.size)
        kernels = np.concatenate([m, m + len(found.value)]) if d else m  # Real parts, then imaginary ones.
        deviations.append(math.sqrt(both_sides) * found.fold_deviations[:, kernels])
        if found.fit:
            beta += both_sides * found.fit.beta[:, kernels] @ np.append(elements.real, elements.imag)[: len(kernels)]
    kernel = operator_kernel(grid, Matrix(rho), efficiency) if np.isfinite(value) and rho.any() else None
    if kernel is None:
        return None
    if averager.optimiser:
        kernel -= averager.optimiser.basis.combination(np.asarray(beta))
    linear = float(averager.plain(TabulatedKernels.of(kernel, False)).error[0].real) ** 2
    quadratic = _trace_of_square(np.hstack(deviations))
    return Estimate(float(value), math.sqrt(max(4 * linear - 2 * quadratic, 2 * quadratic)))


def _trace_of_square(deviations: np.ndarray) -> float:
    """Tr Σ², where Σ is the covariance of a sum of independent vectors, given as `deviations` (folds, elements).

    For two different ones, the mean of (d_f·d_g)² is Tr Σ²/folds². They are deviations from their own mean, which the
    products have to be corrected for (the U-centring of Székely and Rizzo, 2014).
    """
    folds = len(deviations)
    products = deviations @ deviations.T
    np.fill_diagonal(products, 0)
    rows = products.sum(axis=0) / (folds - 2)
    products += rows.sum() / (folds - 1) - rows - rows[:, None]
    np.fill_diagonal(products, 0)
    return float(np.sum(products**2)) * folds / (folds - 3)
