"""The null functions that can be used at the data's phases, as real columns of a regression.

What fitting null functions to a batch of kernels gives, and the paper's way to do it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qhtcli.estimation.binned.grid import SampleGrid
from qhtcli.estimation.kernel.sums import KernelSums, SeparableKernels
from qhtcli.notices import Notice
from qhtcli.physics.null_functions import Member, members


class NullFunctions:
    """Column c is the real (`part[c]` = 0) or imaginary (1) part of `members[member_of[c]]`, with x over `scale`."""

    def __init__(self, grid: SampleGrid, members: Sequence[Member]) -> None:
        self.grid, self.members = grid, list(members)
        self.scale = float(np.abs(grid.x).max())
        columns = [
            (index, part, profile)
            for index, pair in enumerate(grid.phase_weights.null_profiles(members))
            for part, profile in enumerate(pair)
            if profile is not None
        ]
        self.member_of = np.array([index for index, _, _ in columns], int)
        self.part = np.array([part for _, part, _ in columns], int)
        self._powers = np.array([member.k for member in members], int)[self.member_of]
        profiles = {profile.tobytes(): profile for _, _, profile in columns}
        numbers = {key: number for number, key in enumerate(profiles)}
        self.kernels = SeparableKernels(
            np.reshape(list(profiles.values()), (len(profiles), grid.weights.shape[1])),
            self._monomials(self._powers.max(initial=0)),
            np.array([numbers[profile.tobytes()] for _, _, profile in columns], int),
            self._powers,
        )
        self.sums = KernelSums(grid, self.kernels)
        self.gram = self._raw_gram() - self.sums.centring(self.sums)
        """(folds, columns, columns): the sums of products about the means."""

    def __len__(self) -> int:
        return len(self.part)

    def cross(self, sums: KernelSums) -> np.ndarray:
        """(folds, columns, kernels): the sums of each column times each kernel, about the means."""
        return sums.kernels.cross_sums(self.grid.weights, self.kernels, self.grid.bessel) - sums.centring(self.sums)

    def whitener(self) -> np.ndarray:
        """W such that W·Wᵀ is the pseudo-inverse of the Gram matrix of all samples. Its width is the rank."""
        scales = inverse_roots(self.sums.raw_squares.sum(axis=0))
        values, vectors = np.linalg.eigh(self.gram.sum(axis=0) * scales * scales[:, None])
        kept = values > 1e-13 * max(values.max(initial=0), 1)
        return scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])

    def coefficients(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """μ and ν, each (targets, members), of K = R − Σ_c beta[c]·column c. `beta` is complex."""
        halves = np.zeros((2, len(self.members), beta.shape[1]), complex)
        halves[self.part, self.member_of] = -beta * self.scale ** -self._powers[:, None].astype(float) / 2
        return (halves[0] - 1j * halves[1]).T, (halves[0] + 1j * halves[1]).T

    def _monomials(self, top: int) -> np.ndarray:
        return np.vander(self.grid.x / self.scale, top + 1, increasing=True).T

    def _raw_gram(self) -> np.ndarray:
        """A product of two columns is a power of x times a profile, so each row's moments are enough."""
        moments = self._monomials(2 * self._powers.max(initial=0)) @ self.grid.weights.transpose(0, 2, 1)
        profiles = self.kernels.profiles[self.kernels.profile_of]
        gram = np.empty((len(moments), len(self), len(self)))
        for k in set(self._powers.tolist()):
            own = self._powers == k
            gram[:, :, own] = (moments[:, k + self._powers] * profiles) @ (profiles[own] * self.grid.bessel).T
        return gram


def inverse_roots(squares: np.ndarray) -> np.ndarray:
    """The factors that scale columns to unit size, and 0 for a column that has underflowed."""
    return np.where(squares > 1e-280, 1 / np.sqrt(np.maximum(squares, 1e-280)), 0)


_COLUMNS_PER_ROOT = 0.35
"""Fitting C columns and averaging on the same N samples biases a value by up to about C/(2√N) standard errors."""


@dataclass(frozen=True, eq=False)
class NullFit:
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
    def basis(self) -> NullFunctions: ...

    @property
    def warnings(self) -> list[Notice]: ...

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
        """Optimise a batch whose targets have `parts` real kernels each, which may grow with x without bound."""
        ...


def most_columns(support: np.ndarray | float) -> np.ndarray:
    """The columns that a kernel can carry, given the samples behind its variance. More would fit its tail."""
    return 2 * np.sqrt(support)


def shifts(change: np.ndarray, squares: np.ndarray, size: float, parts: int) -> np.ndarray:
    """The mean of K − R over its standard deviation, from its sum of squares: for each target, the larger part's."""
    ratios = (change * size / np.sqrt(np.maximum(squares, 1e-300))).reshape(parts, -1)
    return np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]


class InSampleFit:
    """The paper's procedure: the first `count` members of a family, fitted and averaged on all samples."""

    def __init__(self, grid: SampleGrid, family: str, count: int) -> None:
        self.basis = NullFunctions(grid, members(family, count))
        self._name = f"{family}/{count}"
        self._whitener = self.basis.whitener()
        self._least_support = grid.size

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
        self._least_support = min([self._least_support, *(each for each in sums.support(parts) if each > 0)])
        scores = self._whitener.T @ self.basis.cross(sums).sum(axis=0)
        beta, explained = self._whitener @ scores, np.sum(scores**2, axis=0)
        change = -self.basis.sums.mean @ beta
        shift = shifts(change, explained, sums.grid.size, parts)
        choice = np.full(len(shift), self._name if len(self.basis) else "plain")
        return NullFit(beta, change, np.maximum(sums.squares.sum(axis=0) - explained, 0), shift, choice)

    @property
    def warnings(self) -> list[Notice]:
        return [*self._aliased(), *self._overfit()]

    def _aliased(self) -> list[Notice]:
        phase_weights = self.basis.grid.phase_weights
        count = sum(map(phase_weights.is_aliased, self.basis.members))
        message = (
            f"{count} of the {len(self.basis.members)} null functions of {self._name} do not average to zero at "
            f"{phase_weights.distinct} phases, and were left out. The values are sound; a smaller -M, or none, "
            "avoids this."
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
