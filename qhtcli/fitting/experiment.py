"""What a kind of measurement must supply for a maximum-likelihood fit: counts in cells, and the cells' operators.

A cell is one outcome at one setting of the apparatus, such as a bin of x at one phase. D is the dimension of each mode,
and M the number of basis states: D for one mode, and D² for two.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qhtcli.core.limits import MAX_DIM

RAREST_SAMPLE = 1e-3
"""A sample that no state would give even once in 1000 runs is a glitch. Fitting it would distort the whole of ρ."""


class LinearModel(Protocol):
    """Positive operators Π in one dimension, one for each cell. Over all outcomes of a setting they would sum to 1."""

    levels: np.ndarray
    """(M,): n for the basis state |n⟩, or max(n₁, n₂) for |n₁, n₂⟩. The basis of any smaller dimension d must be the
    states with a level below d, in the same order. That is how a fit is cut or padded to another dimension."""
    level_densities: np.ndarray | None
    """(M, cells): the diagonal of each Π, if there is one setting and every Π is diagonal. Otherwise None."""

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        """Tr(ρΠ) in the shape of the counts, for a Hermitian, complex and contiguous `rho` of shape (M, M)."""

    def operator(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights·Π, of shape (M, M), for `weights` in the shape of the counts: the adjoint of `probabilities`."""


class Cells(Protocol):
    """Counts in cells, with their operators in any dimension. It is sent to the workers, so it must pickle."""

    counts: np.ndarray
    """Integers, with the settings along the first axis and the outcomes along the others."""

    @property
    def samples(self) -> int:
        return int(self.counts.sum())

    @property
    def sees_coherences(self) -> bool:
        """Whether the counts depend on more than the diagonal of ρ."""
        return True

    @property
    def widening(self) -> float:
        """How many samples count as one in a likelihood ratio. It is above 1 if they are correlated."""
        return 1.0

    def draw(self, probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """The counts of a new run with as many samples at each setting. `probabilities` is (settings, outcomes)."""
        return random.multinomial(self.counts.reshape(len(self.counts), -1).sum(axis=1), probabilities)

    def model(self, dim: int) -> LinearModel:
        """The operators of the cells in dimension `dim`."""

    def without_outliers(self, dim: int) -> "Cells":
        """Without the cells in which every state of dimension `dim` expects fewer than `RAREST_SAMPLE` samples."""

    def outliers(self, dim: int) -> np.ndarray:
        """The distance from the origin of each cell that `without_outliers` drops, for messages to quote."""

    def repeat(self, state: np.ndarray, dim: int, deviates: np.ndarray) -> tuple[LinearModel, Iterable[np.ndarray]]:
        """The model of all cells that a new run on `state` could fill, and their true probabilities in each of B runs.

        deviates: (B, K) independent standard normal numbers. Each row says how far the true calibration of that run is
        from the one that the model assumes, and zeros mean that they agree. K is `Experiment.calibration_size`.
        """


@dataclass(frozen=True, eq=False)
class Experiment:
    """A recorded run, before its dimension is known."""

    cells: Callable[[int], Cells]
    """Its counts, in cells that are fine enough for any dimension up to the given one."""
    ceiling: int
    """A dimension that surely holds the state. It may exceed `max_dim`, to show whether that limit is too small."""
    variable: str
    """The symbol of a sample in messages, such as "x"."""
    vacuum_variance: str
    """That of the `variable`, such as "1/4"."""
    past_limit: str
    """What to advise if the state needs more than `max_dim`."""
    max_dim: int = MAX_DIM
    calibration_size: int = 0
    """How many numbers of the calibration are uncertain."""
