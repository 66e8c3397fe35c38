"""Real functions on the grid, in the two forms that are cheap to sum: products, and tables of values.

A complex kernel is two real ones. In a batch, all real parts come first and then all imaginary ones.

The sums over the samples from which a batch of kernels gets its means and variances.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.estimation.binned.grid import SampleGrid


@dataclass(frozen=True, eq=False)
class SeparableKernels:
    """Kernel p is `profiles[profile_of[p]]` along the rows times `functions[function_of[p]]` along x."""

    profiles: np.ndarray
    functions: np.ndarray
    profile_of: np.ndarray
    function_of: np.ndarray

    @classmethod
    def sharing(cls, profile: np.ndarray, functions: np.ndarray, is_complex: bool) -> "SeparableKernels":
        """One profile beside each of the real functions."""
        profiles = _parts(profile, is_complex)
        return cls(profiles, functions, *np.indices((len(profiles), len(functions))).reshape(2, -1))

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """(layers, kernels) from weights of shape (layers, rows, x)."""
        if len(self.profiles) < len(self.functions):
            table = _last_axis(self.profiles @ weights, self.functions)
        else:
            table = self.profiles @ _last_axis(weights, self.functions)
        return table[:, self.profile_of, self.function_of]

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        """(layers, rows, kernels)."""
        return _last_axis(weights, self.functions)[..., self.function_of] * self.profiles[self.profile_of].T

    def cross_sums(self, weights: np.ndarray, other: "SeparableKernels", row_factors: np.ndarray) -> np.ndarray:
        """(layers, other's kernels, kernels): the sums of the products of the two, for a batch made by `sharing`."""
        profiles = self.profiles[:, None] * row_factors * other.profiles
        functions = other.functions[other.function_of]
        sums = np.empty((len(weights), len(functions), len(profiles), len(self.functions)))
        for layer, out in zip(weights, sums, strict=True):  # One layer's products fit the cache.
            along_x = _last_axis(profiles, layer.T).take(other.profile_of, axis=1)
            along_x *= functions
            out[:] = _last_axis(along_x, self.functions).transpose(1, 0, 2)
        return sums.reshape(len(weights), len(functions), len(self.profile_of))

    def squared(self, row_factors: np.ndarray) -> "SeparableKernels":
        return replace(self, profiles=self.profiles**2 * row_factors, functions=self.functions**2)

    def at(self, nodes: np.ndarray) -> "SeparableKernels":
        return replace(self, functions=self.functions[:, nodes])


@dataclass(frozen=True, eq=False)
class TabulatedKernels:
    """Kernels given at every node, as `values[p, row, x]`. The methods are those of `SeparableKernels`."""

    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_complex: bool) -> "TabulatedKernels":
        return cls(_parts(values, is_complex))

    def sums(self, weights: np.ndarray) -> np.ndarray:
        return weights.reshape(len(weights), -1) @ self.values.reshape(len(self.values), -1).T

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        return (weights.transpose(1, 0, 2) @ self.values.transpose(1, 2, 0)).transpose(1, 0, 2)

    def cross_sums(self, weights: np.ndarray, other: SeparableKernels, row_factors: np.ndarray) -> np.ndarray:
        parts = self.values * row_factors[:, None]
        return np.array([other.sums(layer * parts) for layer in weights]).transpose(0, 2, 1)

    def squared(self, row_factors: np.ndarray) -> "TabulatedKernels":
        return TabulatedKernels(self.values**2 * row_factors[:, None])

    def at(self, nodes: np.ndarray) -> "TabulatedKernels":
        return TabulatedKernels(self.values[..., nodes])


Kernels = SeparableKernels | TabulatedKernels


def _parts(values: np.ndarray, is_complex: bool) -> np.ndarray:
    return np.array([values.real, values.imag] if is_complex else [values.real])


def _last_axis(array: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """array @ functions.T as one matrix product, which is quicker than a stack of them."""
    return (array.reshape(-1, array.shape[-1]) @ functions.T).reshape(*array.shape[:-1], len(functions))


class KernelSums:
    """Each array has the kernels along its last axis. Scatter is taken about the mean of each stratum."""

    def __init__(self, grid: SampleGrid, kernels: Kernels) -> None:
        self.grid, self.kernels = grid, kernels
        self.by_fold = kernels.sums(grid.mean_weights)
        is_stratified = grid.phase_weights.is_stratified
        self.by_stratum = kernels.row_sums(grid.weights) if is_stratified else kernels.sums(grid.weights)[:, None]
        self.stratum_means = self.by_stratum.sum(axis=0) / grid.counts.sum(axis=0)[:, None]
        self.residuals = self.by_stratum - grid.counts[..., None] * self.stratum_means

    @property
    def mean(self) -> np.ndarray:
        return self.by_fold.sum(axis=0) / self.grid.size

    @cached_property
    def raw_squares(self) -> np.ndarray:
        """(folds, kernels)."""
        return self.kernels.squared(self.grid.bessel).sums(self.grid.weights)

    @cached_property
    def squares(self) -> np.ndarray:
        """(folds, kernels): Σ (R − mean)². Over N², the total is the variance of `mean`."""
        centring = self.grid.bessel @ (self.stratum_means * (self.by_stratum + self.residuals))
        return np.maximum(self.raw_squares - centring, 0)

    @cached_property
    def _fourth_powers(self) -> np.ndarray:
        ones = np.ones(1)
        return self.kernels.squared(ones).squared(ones).sums(self.grid.total)[0]

    def support(self, parts: int) -> np.ndarray:
        """For each target, (ΣR²)²/ΣR⁴: the number of samples that its variance really comes from."""
        squares, fourths = (
            each.reshape(parts, -1).sum(axis=0) for each in (self.raw_squares.sum(axis=0), self._fourth_powers)
        )
        return squares**2 / np.maximum(parts * np.abs(fourths), 1e-300)

    def centring(self, other: "KernelSums") -> np.ndarray:
        """(folds, other's kernels, kernels): what turns the sums of their products into sums about the means."""
        bessel = self.grid.bessel[:, None]
        first = other.by_stratum.transpose(0, 2, 1) @ (bessel * self.stratum_means)
        return first + (bessel * other.stratum_means).T @ self.residuals

    @cached_property
    def subensembles(self) -> np.ndarray:
        """(subensembles, kernels): deviations whose squares add up to the subensemble estimate of the variance."""
        return self.kernels.at(self.grid.timeline_nodes).sums(self.grid.timeline)

    @cached_property
    def slopes(self) -> np.ndarray:
        """(2, kernels): how `mean` moves with the relative scale of x, and with an offset."""
        return self.kernels.sums(self.grid.slopes)
