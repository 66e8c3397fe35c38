"""The sums over the samples from which a batch of kernels gets its means and variances."""

from functools import cached_property

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.kernels import Kernels


class Sums:
    """Each array has the kernels along its last axis. Scatter is taken about the mean of each stratum."""

    def __init__(self, grid: Grid, kernels: Kernels) -> None:
        self.grid, self.kernels = grid, kernels
        self.by_fold = kernels.sums(grid.mean_weights)
        is_stratified = grid.design.is_stratified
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

    def centring(self, other: "Sums") -> np.ndarray:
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
