"""The automatic choice of null functions.

Each candidate is fitted on nine folds and averaged on the tenth, so that it cannot bias the value. Every target takes
the candidate with the least variance, the plain kernel among them. The first M members of a family are the leading
columns of one Cholesky factor, so a single factorisation for each fold gives all M.
"""

from dataclasses import dataclass

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.fit import Fit, shifts
from qhtcli.estimation.kernel.null_basis import NullBasis, inverse_roots
from qhtcli.estimation.kernel.sums import Sums
from qhtcli.estimation.notices import Notice
from qhtcli.physics.null_functions import FAMILIES, Member, members

_MOST = {"I": 16, "II": 10, "III": 55}
_RIDGES = (1e-11, 1e-4)
_SAMPLES_PER_COLUMN = 30
_GUARD = 4
"""A change of more standard deviations than this is a fault of the apparatus, and outweighs the gain."""
_PENALTY = 1.0


class _Ladder:
    """The candidates of one family at one ridge, as columns that are orthonormal on each fold's training samples."""

    def __init__(self, basis: NullBasis, family: str, order: list[Member], ridge: float) -> None:
        rank = {member: number for number, member in enumerate(order)}
        ranks = np.array([rank.get(basis.members[index], -1) for index in basis.member_of], int)
        columns = np.argsort(ranks, kind="stable")[np.count_nonzero(ranks < 0) :]
        self.columns = columns[: int(basis.grid.size / _SAMPLES_PER_COLUMN) // 2 * 2]
        ranks = ranks[self.columns]
        self.ends = np.flatnonzero(np.diff(ranks, append=-1))
        """The last column of each candidate."""
        self.names = np.array([f"{family}/{rank + 1}" for rank in ranks[self.ends]])
        gram = basis.gram[:, self.columns][:, :, self.columns]
        scales = inverse_roots(_training(basis.sums.raw_squares[:, self.columns]))[:, None]
        scaled = _training(gram) * scales * scales.transpose(0, 2, 1)
        diagonal = np.arange(len(self.columns))
        scaled[:, diagonal, diagonal] *= 1 + ridge
        scaled[:, diagonal, diagonal] += 1e-12
        self.transform = np.linalg.inv(np.linalg.cholesky(scaled)) * scales
        """(folds, columns, columns), lower triangular."""
        held_out = self.transform @ gram @ self.transform.transpose(0, 2, 1)
        self.growth = np.tril(held_out) + np.tril(held_out, -1)
        """Row c of growth·z, times z_c, is what column c adds to zᵀ·held_out·z."""
        self.means = (self.transform @ _balanced(basis)[:, self.columns, None])[..., 0]


@dataclass(eq=False)
class _Best:
    """For each real kernel, the candidate with the least `score` so far."""

    score: np.ndarray
    choice: np.ndarray
    beta: np.ndarray
    change: np.ndarray
    squares: np.ndarray
    change_squares: np.ndarray


class CrossFit:
    """Chooses among all families, or within one, with at most `most` members."""

    def __init__(self, grid: Grid, family: str = "auto", most: int | None = None) -> None:
        families = FAMILIES if family == "auto" else (family,)
        orders = {name: members(name, min(_MOST[name], most or _MOST[name])) for name in families}
        if most == 0:
            orders = {}
        union = sorted({member for order in orders.values() for member in order}, key=lambda m: (m.k + m.n, m.n))
        self.basis = NullBasis(grid, union)
        self.warnings: list[Notice] = []
        ladders = (_Ladder(self.basis, name, order, ridge) for name, order in orders.items() for ridge in _RIDGES)
        self._ladders = [ladder for ladder in ladders if len(ladder.ends)]

    def fit(self, sums: Sums, parts: int) -> Fit:
        plain = sums.squares.sum(axis=0)
        score = plain.reshape(parts, -1).sum(axis=0)
        zeros = np.zeros((len(self.basis) + 2, len(plain)))
        best = _Best(score, np.full(len(score), "plain", "U8"), zeros[2:], zeros[0], plain.copy(), zeros[1])
        if self._ladders:
            cross = self.basis.cross(sums)
            training = _training(cross)
            for ladder in self._ladders:
                _climb(ladder, cross[:, ladder.columns], training[:, ladder.columns], plain, best, sums.grid.size)
        shift = shifts(best.change, best.change_squares, sums.grid.size, parts)
        sound = np.abs(shift) <= _GUARD
        kept = np.tile(sound, parts)
        squares, choice = np.where(kept, best.squares, plain), np.where(sound, best.choice, "plain")
        return Fit(best.beta * kept, best.change * kept, squares, shift, choice)


def _climb(
    ladder: _Ladder, cross: np.ndarray, training: np.ndarray, plain: np.ndarray, best: _Best, size: float
) -> None:
    """Try every candidate of a ladder, and note in `best` where one wins."""
    z = ladder.transform @ training

    def up_to_each_end(terms: np.ndarray) -> np.ndarray:
        return np.cumsum(np.einsum("fck,fck->ck", z, terms), axis=0)[ladder.ends]

    change_squares = up_to_each_end(ladder.growth @ z)
    held_out = plain - 2 * up_to_each_end(ladder.transform @ cross) + change_squares
    in_sample = plain - up_to_each_end(z) / (len(z) - 1)
    # Noise in the coefficients lifts the held-out scatter and lowers the fitted one, by the same amount. It also
    # correlates the folds, since each is fitted on the others, which adds that amount once more to the variance.
    excess = np.maximum(held_out - in_sample, 0) / 2
    squares = np.maximum(held_out, in_sample) + excess
    parts = len(plain) // len(best.score)
    scores = (squares + _PENALTY * excess).reshape(len(squares), parts, -1).sum(axis=1)
    rung = np.where(np.isfinite(scores), scores, np.inf).argmin(axis=0)
    score = scores[rung, np.arange(len(rung))]
    wins = (score < best.score) & (score > 0)
    best.score[wins], best.choice[wins] = score[wins], ladder.names[rung[wins]]
    kernels = np.flatnonzero(np.tile(wins, parts))
    rung = np.tile(rung, parts)[kernels]
    z = z[..., kernels] * (np.arange(z.shape[1])[:, None] <= ladder.ends[rung])
    best.beta[:, kernels] = 0
    best.beta[np.ix_(ladder.columns, kernels)] = np.tensordot(ladder.transform, z, ([0, 1], [0, 1])) / len(z)
    best.change[kernels] = -np.tensordot(ladder.means, z, 2) / size
    best.squares[kernels], best.change_squares[kernels] = squares[rung, kernels], change_squares[rung, kernels]


def _training(by_fold: np.ndarray) -> np.ndarray:
    """For each fold, the sum over the others. Subtracting it from the total would lose them beside an outlier."""
    return np.tensordot(1 - np.eye(len(by_fold)), by_fold, 1)


def _balanced(basis: NullBasis) -> np.ndarray:
    """Each fold's sums of the columns, as if it held exactly its share of every stratum."""
    counts = basis.grid.counts
    shares = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / basis.grid.size
    return basis.sums.by_fold - (counts - shares) @ basis.sums.stratum_means
