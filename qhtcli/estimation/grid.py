"""The samples as weights on a grid of fold × row × x, which is all that the kernel estimators see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qhtcli.estimation.phases.design import Design


@dataclass(frozen=True, eq=False)
class Grid:
    """The sum of a kernel over the samples of fold f is Σ_ji weights[f, j, i]·kernel[j, i]."""

    design: Design
    x: np.ndarray
    """Evenly spaced and ascending, but that stretches without weight are left out."""
    weights: np.ndarray
    """Of a slightly blurred distribution. That does not matter to a variance, and keeps it positive."""
    mean_weights: np.ndarray
    """With the blur divided out."""
    slopes: np.ndarray
    """(2, rows, x): weights that give the derivative of a mean by the relative scale of x, and by an offset."""
    timeline: np.ndarray
    """(subensembles, rows, len(timeline_nodes)): weights that give each subensemble's deviation from the mean."""
    timeline_nodes: np.ndarray

    @cached_property
    def total(self) -> np.ndarray:
        """(1, rows, x): the weights of all folds."""
        return self.weights.sum(axis=0, keepdims=True)

    @cached_property
    def counts(self) -> np.ndarray:
        """(folds, strata)."""
        return self.design.strata(self.weights.sum(axis=2))

    @cached_property
    def size(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def bessel(self) -> np.ndarray:
        """n/(n − 1) for each stratum, which makes a scatter about its own mean unbiased."""
        counts = self.counts.sum(axis=0)
        return counts / np.maximum(counts - 1, 1e-9)
