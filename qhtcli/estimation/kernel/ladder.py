"""Cross-fitting every M of one family at once.

A candidate is fitted on nine folds and averaged on the tenth. The first M members are the leading columns of one
Cholesky factor, so a single factorisation for each fold gives all M.
"""

from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.kernel.null_basis import NullBasis, inverse_roots
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.estimation.kernel.tail_prior import TailPrior
from qhtcli.physics.null_functions import Member

_RIDGE = 1e-12
"""Just above rounding. Much of the gain lies in nearly dependent columns: a ridge of 10⁻⁴ takes γ from 0.96 to 0.85."""


@dataclass(frozen=True, eq=False)
class Rungs:
    """Each candidate's figures for each real kernel, as sums over the samples of shape (candidates, kernels)."""

    gains: np.ndarray
    """(folds, candidates, kernels): how much less K scatters than R in the fold that was held out."""
    fitted_gain: np.ndarray
    """The same on the folds that were fitted, scaled to one pass over the samples."""
    change: np.ndarray
    """Σ (K − R)."""
    change_squares: np.ndarray
    scores: np.ndarray
    """(folds, columns, kernels): the coefficients of the orthonormal columns."""


class Ladder:
    """The candidates of one family, as columns that are orthonormal on each fold's training samples."""

    def __init__(
        self, basis: NullBasis, family: str, order: list[Member], most_columns: float, prior: TailPrior | None = None
    ) -> None:
        self.prior = prior
        rank = {member: number for number, member in enumerate(order)}
        ranks = np.array([rank.get(basis.members[index], -1) for index in basis.member_of], int)
        columns = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]
        widths = np.flatnonzero(np.diff(ranks[columns], append=-1)) + 1
        self.widths = widths[widths <= most_columns]
        """The number of columns in each candidate."""
        self.columns = columns[: self.widths.max(initial=0)]
        self.names = np.array([f"{family}/{rank + 1}" for rank in ranks[columns[self.widths - 1]]])
        self._uses = (np.arange(len(self.columns)) < self.widths[:, None]).astype(float)
        gram = basis.gram[:, self.columns][:, :, self.columns]
        scales = inverse_roots(_training(basis.sums.raw_squares[:, self.columns]))[:, None]
        extra = prior.gram[np.ix_(self.columns, self.columns)] if prior else 0
        scaled = (_training(gram) + extra) * scales * scales.transpose(0, 2, 1) + _RIDGE * np.eye(len(self.columns))
        self._transform = np.tril(np.linalg.inv(_cholesky(scaled))) * scales
        self._growth = self._growths(gram)
        self._training_growth = self._growths(_training(gram)) if prior else None
        self._totals = (self._transform @ _balanced(basis)[:, self.columns, None])[..., 0]

    def climb(self, sums: Sums, cross: np.ndarray) -> Rungs:
        """Try every candidate on a batch of kernels, whose sums with the basis are `cross`."""
        cross = cross[:, self.columns]
        z = fitted = self._transform @ _training(cross)
        if self.prior:
            z = z + self._transform @ self.prior.cross(sums)[self.columns]
            fitted = 2 * fitted - self._training_growth @ z
        growth = self._growth @ z
        return Rungs(
            gains=self._uses @ (z * (2 * self._transform @ cross - growth)),
            fitted_gain=self._uses @ np.einsum("fck,fck->ck", z, fitted) / (len(z) - 1),
            change=-self._uses @ np.einsum("fck,fc->ck", z, self._totals),
            change_squares=self._uses @ np.einsum("fck,fck->ck", z, growth),
            scores=z,
        )

    def _growths(self, gram: np.ndarray) -> np.ndarray:
        """G such that z_c times row c of G·z is what column c adds to the sum of squares of K − R."""
        whitened = self._transform @ gram @ self._transform.transpose(0, 2, 1)
        return np.tril(whitened) + np.tril(whitened, -1)

    def beta(self, scores: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """The coefficients of the ladder's own columns for each kernel's candidate, averaged over the folds."""
        return np.tensordot(self._transform, scores * self._uses[candidates].T, ([0, 1], [0, 1])) / len(scores)


def _cholesky(matrices: np.ndarray) -> np.ndarray:
    """Rounding can leave a matrix short of positive, as beside an outlier. More ridge mends that."""
    for ridge in (0, 1e-10, 1e-7, 1e-4, 1e-1):
        try:
            return np.linalg.cholesky(matrices + ridge * np.eye(matrices.shape[-1]))
        except np.linalg.LinAlgError:
            continue
    return np.broadcast_to(np.eye(matrices.shape[-1]) * 1e100, matrices.shape)  # Every coefficient is then zero.


def _training(by_fold: np.ndarray) -> np.ndarray:
    """For each fold, the sum over the others. Subtracting it from the total would lose them beside an outlier."""
    return np.tensordot(1 - np.eye(len(by_fold)), by_fold, 1)


def _balanced(basis: NullBasis) -> np.ndarray:
    """Each fold's sums of the columns, as if it held exactly its share of every stratum."""
    counts = basis.grid.counts
    shares = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / basis.grid.size
    return basis.sums.by_fold - (counts - shares) @ basis.sums.stratum_means
