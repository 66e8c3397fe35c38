"""The null functions that can be used at the data's phases, as real columns of a regression."""

from collections.abc import Sequence

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.kernels import Products
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.physics.null_functions import Member


class NullBasis:
    """Column c is the real (`part[c]` = 0) or imaginary (1) part of `members[member_of[c]]`, with x over `scale`."""

    def __init__(self, grid: Grid, members: Sequence[Member]) -> None:
        self.grid, self.members = grid, list(members)
        self.scale = float(np.abs(grid.x).max())
        columns = [
            (index, part, profile)
            for index, pair in enumerate(grid.design.null_profiles(members))
            for part, profile in enumerate(pair)
            if profile is not None
        ]
        self.member_of = np.array([index for index, _, _ in columns], int)
        self.part = np.array([part for _, part, _ in columns], int)
        self._powers = np.array([member.k for member in members], int)[self.member_of]
        profiles = {profile.tobytes(): profile for _, _, profile in columns}
        numbers = {key: number for number, key in enumerate(profiles)}
        self.kernels = Products(
            np.reshape(list(profiles.values()), (len(profiles), grid.weights.shape[1])),
            self._monomials(self._powers.max(initial=0)),
            np.array([numbers[profile.tobytes()] for _, _, profile in columns], int),
            self._powers,
        )
        self.sums = Sums(grid, self.kernels)
        self.gram = self._raw_gram() - self.sums.centring(self.sums)
        """(folds, columns, columns): the sums of products about the means."""

    def __len__(self) -> int:
        return len(self.part)

    def cross(self, sums: Sums) -> np.ndarray:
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
