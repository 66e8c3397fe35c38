"""The paper's least squares: the null functions to add to a kernel so that its variance is least.

A null function F = x^k·e^{iqφ}, with q = k + 2 + 2n, averages to zero in every state. So K = R + Σ μF + Σ νF* has the
mean of the kernel R, and μ and ν are free. We work with real numbers: the real and the imaginary part of each F is one
*column* F_c of a regression, and K = R − Σ_c β_c·F_c. The variance of K is least where

    A β = b,    A[k, l] = Σ (F_k − ⟨F_k⟩)(F_l − ⟨F_l⟩),    b[k] = Σ (F_k − ⟨F_k⟩)(R − ⟨R⟩),

summed over the samples. Our b has the opposite sign of the paper's, since the columns are subtracted.

`NullFunctions.gram` is A, `NullFunctions.cross` gives b, and `best_coefficients` solves. `InSampleFit` is the paper's
procedure. The default, which chooses the null functions for each target, is in cross_fit.py. Which null functions
survive at fixed phases is decided by `StratifiedWeights.null_profiles` in data/phase_weights.py.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.homodyne.data.averaging.sums import KernelSums, SeparableKernels
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.physics.quadratures.null_functions import Member, members

_DEPENDENT = 1e-13
"""An eigenvalue of the scaled A below this share of the largest is rounding noise, and its direction is dropped."""

_COLUMNS_PER_ROOT = 0.35
"""Fitting C columns and averaging on the same N samples biases a value by up to about C/(2√N) standard errors. From
C = 0.35·√N on, where that is a sixth of an error bar, the paper's procedure warns `overfit`."""


class NullFunctions:
    """The null functions that are usable at the data's phases, as the real columns of a regression.

    Column c is the real (`part[c]` = 0) or imaginary (1) part of `members[member_of[c]]`. Its x is divided by `scale`,
    the largest |x|, so that high powers do not overflow. A part that is not null at these phases gets no column.
    """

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
        """The paper's A in real, centred form, for each fold: A[f, k, l] = Σ (F_k − ⟨F_k⟩)(F_l − ⟨F_l⟩)."""

    def __len__(self) -> int:
        return len(self.part)

    def cross(self, sums: KernelSums) -> np.ndarray:
        """Minus the paper's b in real, centred form, for each fold: b[f, k, p] = Σ (F_k − ⟨F_k⟩)(R_p − ⟨R_p⟩).

        sums: of a batch of kernels R_p. Returns an array of shape (folds, columns, kernels).
        """
        return sums.kernels.cross_sums(self.grid.weights, self.kernels, self.grid.bessel) - sums.centring(self.sums)

    def factors(self, sums: KernelSums, beta: np.ndarray) -> tuple[np.ndarray | float, np.ndarray | float]:
        """For correlated samples, g of each K = R − Σ β·F, and of K − R."""
        if not (excerpt := self.grid.excerpt) or not beta.any():
            return sums.factors, 1.0
        used = beta.any(axis=1)
        added = beta[used].T @ self.sums.terms[used]
        return excerpt.factors(sums.terms - added), excerpt.factors(added)

    def whitener(self) -> np.ndarray:
        """W with W·Wᵀ = A⁻¹ for all samples, of shape (columns, rank). Nearly dependent columns are dropped.

        The combinations F·W of the columns are uncorrelated, and each has a sum of squares of 1.
        """
        scales = inverse_roots(self.sums.raw_squares.sum(axis=0))
        values, vectors = np.linalg.eigh(self.gram.sum(axis=0) * scales * scales[:, None])
        kept = values > _DEPENDENT * max(values.max(initial=0), 1)
        return scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])

    def coefficients(self, beta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The paper's μ and ν, from the coefficients of the real columns.

        beta: complex, (columns, targets). Since Re F = (F + F*)/2 and Im F = (F − F*)/2i, a member whose two columns
        have β_re and β_im gets μ = −(β_re − iβ_im)/2 and ν = −(β_re + iβ_im)/2. Both have the shape (targets, members).
        """
        halves = np.zeros((2, len(self.members), beta.shape[1]), complex)
        halves[self.part, self.member_of] = -beta * self.scale ** -self._powers[:, None].astype(float) / 2
        return (halves[0] - 1j * halves[1]).T, (halves[0] + 1j * halves[1]).T

    def combination(self, beta: np.ndarray) -> np.ndarray:
        """Σ_c beta[c]·F_c at every node of the grid, of shape (phase bins, x)."""
        columns = self.kernels
        return columns.profiles[columns.profile_of].T * beta @ columns.functions[columns.function_of]

    def _monomials(self, top: int) -> np.ndarray:
        """(x/scale)^k for k = 0 … top, of shape (top + 1, x)."""
        return np.vander(self.grid.x / self.scale, top + 1, increasing=True).T

    def _raw_gram(self) -> np.ndarray:
        """Σ F_k·F_l over each fold, before the means are taken off, of shape (folds, columns, columns).

        A product of two columns is a power of x times a function of the phase, so the moments of x at each phase
        suffice.
        """
        moments = self._monomials(2 * self._powers.max(initial=0)) @ self.grid.weights.transpose(0, 2, 1)
        profiles = self.kernels.profiles[self.kernels.profile_of]
        gram = np.empty((len(moments), len(self), len(self)))
        for k in set(self._powers.tolist()):
            own = self._powers == k
            gram[:, :, own] = (moments[:, k + self._powers] * profiles) @ (profiles[own] * self.grid.bessel).T
        return gram


def best_coefficients(inverse_root: np.ndarray, overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve A β = b for the null functions that leave each kernel the least variance.

    inverse_root: W with A⁻¹ = W·Wᵀ, of shape (columns, rank). overlaps: b, of shape (columns, kernels).
    Returns β = A⁻¹b, of the shape of b, and bᵀA⁻¹b, of shape (kernels,), by which Σ(K − ⟨K⟩)² is below Σ(R − ⟨R⟩)².
    """
    components = inverse_root.T @ overlaps
    return inverse_root @ components, np.sum(components**2, axis=0)


def inverse_roots(squares: np.ndarray) -> np.ndarray:
    """The factors that scale columns to unit size, and 0 for a column that has underflowed."""
    return np.where(squares > 1e-280, 1 / np.sqrt(np.maximum(squares, 1e-280)), 0)


@dataclass(frozen=True, eq=False)
class NullFit:
    """The optimised kernels K = R − Σ_c β_c·F_c of a batch.

    A *target* is one matrix element or observable. A complex one has two *parts*, real and imaginary, and each part is
    a real kernel. So a batch has kernels = parts × targets.
    """

    beta: np.ndarray
    """The coefficients β, of shape (columns, kernels)."""
    change: np.ndarray
    """(kernels,): the mean of K − R, by which the null functions move the value."""
    squares: np.ndarray
    """(kernels,): Σ(K − ⟨K⟩)², which for independent samples is N² times the variance of the optimised value."""
    shift: np.ndarray
    """(targets,): `change` in units of its own standard deviation. See `shifts`."""
    choice: np.ndarray
    """(targets,): the null functions that were used, as "III/10" for the first ten of family III, or "plain"."""
    factors: np.ndarray | float = 1.0
    """(kernels,): g of K, for correlated samples."""


class Optimiser(Protocol):
    """A way to choose null functions: `InSampleFit`, or `CrossFit`."""

    @property
    def basis(self) -> NullFunctions: ...

    @property
    def warnings(self) -> list[Notice]: ...

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
        """Optimise a batch of kernels. `is_unbounded` says that they grow with x, as those of moments do."""
        ...


def most_columns(support: np.ndarray | float) -> np.ndarray:
    """2√ν: the most columns that may be fitted to a kernel whose variance comes from ν = `support` samples.

    More would fit the few samples in the kernel's tail, and give a low value with a small error bar.
    """
    return 2 * np.sqrt(support)


def shifts(change: np.ndarray, squares: np.ndarray, size: float, parts: int) -> np.ndarray:
    """⟨K − R⟩ over its standard error, which on sound data is a standard normal number.

    change: ⟨K − R⟩, and squares: Σ(K − R)², each of shape (kernels,). size: N. Returns one number for each target: that
    of the part which moved more.
    """
    ratios = (change * size / np.sqrt(np.maximum(squares, 1e-300))).reshape(parts, -1)
    return np.take_along_axis(ratios, np.abs(ratios).argmax(axis=0)[None], axis=0)[0]


class InSampleFit:
    """The paper's procedure: the first `count` members of a family, fitted and averaged on all samples."""

    def __init__(self, grid: SampleGrid, family: str, count: int) -> None:
        self.basis = NullFunctions(grid, members(family, count))
        self._name = f"{family}/{count}"
        self._inverse_root = self.basis.whitener()
        self._least_support = grid.size

    def fit(self, sums: KernelSums, parts: int, is_unbounded: bool) -> NullFit:
        """Solve A β = b on all samples, and average K on the same samples."""
        self._least_support = min([self._least_support, *(each for each in sums.support(parts) if each > 0)])
        beta, explained = best_coefficients(self._inverse_root, self.basis.cross(sums).sum(axis=0))
        change = -self.basis.sums.mean @ beta
        factors, of_change = self.basis.factors(sums, beta)
        shift = shifts(change, explained * of_change, sums.grid.size, parts)
        choice = np.full(len(shift), self._name if len(self.basis) else "plain")
        return NullFit(beta, change, np.maximum(sums.squares.sum(axis=0) - explained, 0), shift, choice, factors)

    @property
    def warnings(self) -> list[Notice]:
        return [*self._aliased(), *self._overfit()]

    def _aliased(self) -> list[Notice]:
        """Warn of members that were asked for and left out, because at these few phases they are not null."""
        phase_weights = self.basis.grid.phase_weights
        count = sum(map(phase_weights.is_aliased, self.basis.members))
        message = (
            f"{count} of the {len(self.basis.members)} null functions of {self._name} do not average to zero at "
            f"{phase_weights.distinct} phases, and were left out. The values are sound; a smaller -M, or none, "
            "avoids this."
        )
        return [Notice("aliased-null-functions", message)] if count else []

    def _overfit(self) -> list[Notice]:
        """Warn where there are so many columns that fitting and averaging on the same samples biases the values."""
        size, columns = self.basis.grid.size, len(self.basis)
        root = math.sqrt(size / self.basis.grid.count_as_one)
        if columns > _COLUMNS_PER_ROOT * root:
            harm = f"can bias values by {columns / 2 / root:.1f} standard errors"
        elif columns > most_columns(self._least_support):
            harm = f"biases g2 or a high moment, whose variance comes from about {self._least_support:.0f} samples"
        else:
            return []
        message = (
            f"{self._name} fits {columns} coefficients to the same {size:,.0f} samples that it averages. That {harm}, "
            "and makes error bars too small. Leave -M out, and it is chosen by cross-fitting."
        )
        return [Notice("overfit", message)]
