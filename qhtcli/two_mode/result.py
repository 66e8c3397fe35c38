"""What `pair` returns. Quadratures are for a vacuum variance of 1/4, and NaN means undetermined."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Input, Likelihood, MatrixEstimate, Outcome, Widening
from qhtcli.physics.figures import FigureOfMerit


class PairMethod(NamedTuple):
    title: str
    fits_rho: bool


METHODS = {"gaussian": PairMethod("Gaussian fit", False), "maxlik": PairMethod("maximum likelihood", True)}

FIGURES = {
    key: FigureOfMerit(key, label, is_in_series=True)
    for key, label in {
        "log_negativity": "logarithmic negativity",
        "duan": "Duan’s sum",
        "steering_1": "steering of mode 1",
        "steering_2": "steering of mode 2",
        "purity": "purity",
    }.items()
}
LIMITS = {"log_negativity": (0, "above"), "duan": (1, "below"), "steering_1": (1, "below"), "steering_2": (1, "below")}
"""The value of each figure that no separable state passes, and the side on which entangled ones lie."""
SHOWN = 3
"""Standard errors past its limit at which a figure shows entanglement."""


@dataclass(frozen=True, eq=False)
class Moments:
    """Of (x₁, p₁, x₂, p₂), corrected for the loss. They are as fitted, so noise may make them a little unphysical."""

    mean: np.ndarray
    """(4,)."""
    covariance: np.ndarray
    """(4, 4), which for the vacuum is 1/4 times the identity."""
    covariance_error: np.ndarray


@dataclass(frozen=True, eq=False)
class Scatter:
    """Pairs as they were detected, at the setting where they are most correlated."""

    phases: np.ndarray
    """(2,) radians."""
    points: np.ndarray
    """(2, N): x₁ and x₂, less their means."""
    coefficient: float
    """The fitted correlation coefficient there."""


@dataclass(frozen=True, eq=False)
class JointNoise:
    """The variances of (x₁ + x₂)/√2 and (x₁ − x₂)/√2 as detected, in dB over the vacuum's, against θ = φ₁ ± φ₂."""

    sign: int
    """The ± that the correlation depends on more."""
    phases: np.ndarray
    """(J,): θ in [0, 2π). There are none with a heterodyne detector."""
    levels: np.ndarray
    """(2, J), and so are the `errors`."""
    errors: np.ndarray
    curve: np.ndarray
    """(2, P): the fit, averaged over the other phase, from θ = 0 to 2π. NaN if it is not determined."""


@dataclass(frozen=True, eq=False, repr=False)
class PairResult(Outcome):
    """The state of two modes. `merit` has the five figures, `gaussian` the covariance, and `rho` comes from maxlik."""

    kind = "two-mode"

    method: str
    samples: int
    """The number of pairs."""
    merit: Mapping[str, Estimate]
    verdict: str
    """Whether entanglement is shown, and by how many errors, as a sentence."""
    gaussian: Moments
    efficiencies: np.ndarray
    """(2,): what the figures are corrected for."""
    vacuum_variance: float
    """The convention that a report uses by default. The values here are always for 1/4."""
    phase_summary: str
    scatter: Scatter
    noise: JointNoise
    warnings: tuple[Notice, ...]
    labels: Mapping[str, str]
    inputs: tuple[Input, ...]
    correlation: Widening | None = None
    rho: MatrixEstimate | None = None
    """With |n₁, n₂⟩ at the index n₁·D + n₂."""
    likelihood: Likelihood | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        """D, the dimension of each mode in `rho`, or 0 if there is none."""
        return round(len(self.rho.value) ** 0.5) if self.rho else 0

    @property
    def dims(self) -> list[list[int]]:
        """For QuTiP: `qutip.Qobj(result.rho.value, dims=result.dims)`."""
        return [[self.dim, self.dim], [self.dim, self.dim]]


def significance(merit: Mapping[str, Estimate]) -> dict[str, float]:
    """By how many errors each figure that has one lies on the entangled side of its limit."""
    return {
        key: (merit[key].value.real - limit) / merit[key].error * (1 if side == "above" else -1)
        for key, (limit, side) in LIMITS.items()
        if key in merit and isfinite(merit[key].value.real) and merit[key].error > 0
    }
