"""What fitting null functions to a batch of kernels gives, and the paper's way to do it."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.null_basis import NullBasis
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.estimation.notices import Notice
from qhtcli.physics.null_functions import members

_COLUMNS_PER_ROOT = 0.35
"""Fitting C columns and averaging on the same N samples biases a value by up to about C/(2√N) standard errors."""


@dataclass(frozen=True, eq=False)
class Fit:
    """K = R − Σ_c beta[c]·column c for each real kernel of a batch."""

    beta: np.ndarray
    """(columns, kernels)."""
    change: np.ndarray
    """The mean of K − R."""
    squares: np.ndarray
    """N² times the variance of the mean of K."""
    shift: np.ndarray
    """For each target, the change in its own standard deviations: the larger of its parts."""
    choice: np.ndarray
    """For each target, the name of the null functions."""


class Optimiser(Protocol):
    @property
    def basis(self) -> NullBasis: ...

    @property
    def warnings(self) -> list[Notice]: ...

    def fit(self, sums: Sums, parts: int, is_unbounded: bool) -> Fit:
        """Optimise a batch whose targets have `parts` real kernels each, which may grow with x without bound."""
        ...


def most_columns(support: np.ndarray | float) -> np.ndarray:
    """The columns that a kernel can carry, given the samples behind its variance. More would fit its tail."""
    return 2 * np.sqrt(support)


def shifts(change: np.ndarray, squares: np.ndarray, size: float, parts: int) -> np.ndarray:
    """The mean of K − R over its standard deviation, from its sum of squares: for each target, the larger part's."""
    ratios = (change * size / np.sqrt(np.maximum(squares, 1e-300))).reshape(parts, -1)
    return np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]


class InSample:
    """The paper's procedure: the first `count` members of a family, fitted and averaged on all samples."""

    def __init__(self, grid: Grid, family: str, count: int) -> None:
        self.basis = NullBasis(grid, members(family, count))
        self._name = f"{family}/{count}"
        self._whitener = self.basis.whitener()
        self._least_support = grid.size

    def fit(self, sums: Sums, parts: int, is_unbounded: bool) -> Fit:
        self._least_support = min([self._least_support, *(each for each in sums.support(parts) if each > 0)])
        scores = self._whitener.T @ self.basis.cross(sums).sum(axis=0)
        beta, explained = self._whitener @ scores, np.sum(scores**2, axis=0)
        change = -self.basis.sums.mean @ beta
        shift = shifts(change, explained, sums.grid.size, parts)
        choice = np.full(len(shift), self._name if len(self.basis) else "plain")
        return Fit(beta, change, np.maximum(sums.squares.sum(axis=0) - explained, 0), shift, choice)

    @property
    def warnings(self) -> list[Notice]:
        return [*self._aliased(), *self._overfit()]

    def _aliased(self) -> list[Notice]:
        design = self.basis.grid.design
        count = sum(map(design.is_aliased, self.basis.members))
        message = (
            f"{count} of the {len(self.basis.members)} null functions of {self._name} do not average to zero at "
            f"{design.distinct} phases, and were left out. The values are sound; a smaller -M, or none, avoids this."
        )
        return [Notice("aliased-null-functions", message)] if count else []

    def _overfit(self) -> list[Notice]:
        size, columns = self.basis.grid.size, len(self.basis)
        if columns > _COLUMNS_PER_ROOT * math.sqrt(size):
            harm = f"can bias values by {columns / 2 / math.sqrt(size):.1f} standard errors"
        elif columns > most_columns(self._least_support):
            harm = f"biases g2 or a high moment, whose variance comes from about {self._least_support:.0f} samples"
        else:
            return []
        message = (
            f"{self._name} fits {columns} coefficients to the same {size:,.0f} samples that it averages. That {harm}, "
            "and makes error bars too small. Leave -M out, and it is chosen by cross-fitting."
        )
        return [Notice("overfit", message)]
