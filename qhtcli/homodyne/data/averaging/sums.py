"""Sums of kernels over the samples: ΣR, ΣR² and ΣR·F, from which means, variances and the least squares follow.

A `SampleGrid` holds the samples as weights w[fold, j, i] at the phase bin j and the node x_i, so the sum of a kernel
over a fold is Σ_ji w[fold, j, i]·R[j, i]. The methods take any such stack of weights, and call its first axis *layers*.

Kernels come in batches of real functions. A complex kernel is two real ones: all real parts come first, and then all
imaginary ones. A batch has one of two forms with the same methods, `SeparableKernels` and `TabulatedKernels`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qhtcli.homodyne.data.grid import SampleGrid


@dataclass(frozen=True, eq=False)
class SeparableKernels:
    """Kernels that are a function of the phase times a function of x, as those of matrix elements and null functions
    are.

    R_p[j, i] = profiles[profile_of[p], j] · functions[function_of[p], i]. The product is never formed.
    """

    profiles: np.ndarray
    functions: np.ndarray
    profile_of: np.ndarray
    function_of: np.ndarray

    @classmethod
    def sharing(cls, profile: np.ndarray, functions: np.ndarray, is_complex: bool) -> "SeparableKernels":
        """The batch profile[j]·functions[m, i] for every m, such as one diagonal of ρ."""
        profiles = _parts(profile, is_complex)
        return cls(profiles, functions, *np.indices((len(profiles), len(functions))).reshape(2, -1))

    def sums(self, weights: np.ndarray) -> np.ndarray:
        """Σ_ji w[l, j, i]·R_p[j, i], of shape (layers, kernels)."""
        if len(self.profiles) < len(self.functions):
            table = _last_axis(self.profiles @ weights, self.functions)
        else:
            table = self.profiles @ _last_axis(weights, self.functions)
        return table[:, self.profile_of, self.function_of]

    def row_sums(self, weights: np.ndarray) -> np.ndarray:
        """Σ_i w[l, j, i]·R_p[j, i] for each phase bin j, of shape (layers, phase bins, kernels)."""
        return _last_axis(weights, self.functions)[..., self.function_of] * self.profiles[self.profile_of].T

    def cross_sums(self, weights: np.ndarray, other: "SeparableKernels", row_factors: np.ndarray) -> np.ndarray:
        """Σ_ji w[l, j, i]·row_factors[j]·F_c[j, i]·R_p[j, i], where F is the `other` batch.

        Returns the shape (layers, other's kernels, kernels). This batch must have been made by `sharing`.
        """
        profiles = self.profiles[:, None] * row_factors * other.profiles
        functions = other.functions[other.function_of]
        sums = np.empty((len(weights), len(functions), len(profiles), len(self.functions)))
        for layer, out in zip(weights, sums, strict=True):  # One layer's products fit the cache.
            along_x = _last_axis(profiles, layer.T).take(other.profile_of, axis=1)
            along_x *= functions
            out[:] = _last_axis(along_x, self.functions).transpose(1, 0, 2)
        return sums.reshape(len(weights), len(functions), len(self.profile_of))

    def squared(self, row_factors: np.ndarray) -> "SeparableKernels":
        """The batch row_factors[j]·R_p[j, i]²."""
        return replace(self, profiles=self.profiles**2 * row_factors, functions=self.functions**2)

    def at(self, nodes: np.ndarray) -> "SeparableKernels":
        """The same kernels on some of the nodes of x."""
        return replace(self, functions=self.functions[:, nodes])

    def of_samples(self, rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """R_p[rows[s], nodes[s]], of shape (kernels, samples)."""
        values = self.functions[self.function_of].take(nodes, axis=1)
        for each, profile in zip(values, self.profiles[self.profile_of], strict=True):
            each *= profile.take(rows)
        return values


@dataclass(frozen=True, eq=False)
class TabulatedKernels:
    """Kernels of any form, as `values[p, j, i]` = R_p[j, i]. The methods are those of `SeparableKernels`."""

    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_complex: bool) -> "TabulatedKernels":
        """The batch of one kernel of shape (phase bins, x): its real part, and if `is_complex` its imaginary part."""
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

    def of_samples(self, rows: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return self.values.reshape(len(self.values), -1).take(rows * self.values.shape[2] + nodes, axis=1)


Kernels = SeparableKernels | TabulatedKernels


def _parts(values: np.ndarray, is_complex: bool) -> np.ndarray:
    return np.array([values.real, values.imag] if is_complex else [values.real])


def _last_axis(array: np.ndarray, functions: np.ndarray) -> np.ndarray:
    """array @ functions.T as one matrix product, which is quicker than a stack of them."""
    return (array.reshape(-1, array.shape[-1]) @ functions.T).reshape(*array.shape[:-1], len(functions))


class KernelSums:
    """The sums of a batch of kernels over the samples. Every array has the kernels along its last axis.

    A *stratum* is a set of samples whose number the experimenter chose: each fixed phase, or all samples at random
    phases. Only the scatter within a stratum is noise, so squares are taken about each stratum's own mean.
    """

    def __init__(self, grid: SampleGrid, kernels: Kernels) -> None:
        self.grid, self.kernels = grid, kernels
        self.by_fold = kernels.sums(grid.mean_weights)
        """ΣR over each fold, of shape (folds, kernels)."""
        is_stratified = grid.phase_weights.is_stratified
        self.by_stratum = kernels.row_sums(grid.weights) if is_stratified else kernels.sums(grid.weights)[:, None]
        """ΣR over each fold and stratum, of shape (folds, strata, kernels)."""
        self.stratum_means = self.by_stratum.sum(axis=0) / grid.counts.sum(axis=0)[:, None]
        self.residuals = self.by_stratum - grid.counts[..., None] * self.stratum_means
        """Σ(R − its stratum's mean), of the same shape as `by_stratum`."""

    @property
    def mean(self) -> np.ndarray:
        """⟨R⟩ = ΣR/N: the plain estimate."""
        return self.by_fold.sum(axis=0) / self.grid.size

    @cached_property
    def raw_squares(self) -> np.ndarray:
        """ΣR² over each fold, with Bessel's factor, of shape (folds, kernels)."""
        return self.kernels.squared(self.grid.bessel).sums(self.grid.weights)

    @cached_property
    def squares(self) -> np.ndarray:
        """Σ(R − its stratum's mean)², of shape (folds, kernels). `factors`·total/N² is the variance of `mean`."""
        centring = self.grid.bessel @ (self.stratum_means * (self.by_stratum + self.residuals))
        return np.maximum(self.raw_squares - centring, 0)

    @cached_property
    def terms(self) -> np.ndarray:
        """R − its stratum's mean at each sample of the excerpt, of shape (kernels, samples). Only if correlated."""
        excerpt = self.grid.excerpt
        assert excerpt
        return excerpt.centred(self.kernels.of_samples(excerpt.rows, excerpt.nodes))

    @cached_property
    def factors(self) -> np.ndarray | float:
        """g of each kernel, by which a correlation of the samples multiplies the variance of its mean."""
        return self.grid.excerpt.factors(self.terms) if self.grid.excerpt else 1.0

    @cached_property
    def _fourth_powers(self) -> np.ndarray:
        ones = np.ones(1)
        return self.kernels.squared(ones).squared(ones).sums(self.grid.total)[0]

    def support(self, parts: int) -> np.ndarray:
        """ν = (ΣR²)²/ΣR⁴ for each target: the number of samples that its variance really comes from.

        It is N/3 for a normal kernel, and near 1 where a single sample far out rules. Correlated ones count for less.
        """
        squares, fourths = (
            each.reshape(parts, -1).sum(axis=0) for each in (self.raw_squares.sum(axis=0), self._fourth_powers)
        )
        return squares**2 / np.maximum(parts * np.abs(fourths), 1e-300) / self.grid.count_as_one

    def centring(self, other: "KernelSums") -> np.ndarray:
        """ΣF·R − Σ(F − ⟨F⟩)(R − ⟨R⟩) for the `other` batch F, of shape (folds, other's kernels, kernels)."""
        bessel = self.grid.bessel[:, None]
        first = other.by_stratum.transpose(0, 2, 1) @ (bessel * self.stratum_means)
        return first + (bessel * other.stratum_means).T @ self.residuals

    @cached_property
    def subensembles(self) -> np.ndarray:
        """(subensembles, kernels): deviations whose squares add up to the subensemble estimate of the variance."""
        return self.kernels.at(self.grid.timeline_nodes).sums(self.grid.timeline)

    @cached_property
    def slopes(self) -> np.ndarray:
        """(3, kernels): the derivatives of `mean` by ln(scale of x), by an offset of x, and by ln η."""
        return self.kernels.sums(self.grid.slopes)
