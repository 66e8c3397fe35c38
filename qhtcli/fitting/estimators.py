"""What a method knows about its options and its results, whatever the measurement.

The commands and the views ask it, and never compare its name. Each measurement adds `fit` in its own subclasses.
"""

from collections.abc import Callable
from math import nan
from typing import Any

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.result import Estimate, GaussianFit, Result, Settings
from qhtcli.core.rounding import significant
from qhtcli.fitting.error_bars import error_of, fidelity_estimate
from qhtcli.fitting.gaussian import gaussian_fidelity, gaussian_figure, physical_state
from qhtcli.physics import merit
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.states import State

OfMatrix = Callable[[np.ndarray], Any]
OfGaussian = Callable[[Gaussian], Any]

_BOOTSTRAP_SECONDS = 3.0
"""A rough cost in dimension 20."""


class Estimator:
    """One way to estimate the state of one mode, and all that only it knows about its result."""

    title: str
    """As a report names it."""
    is_physical = True
    """Whether ρ is a state: positive, and of trace 1. A kernel estimate need not be."""
    command = "reconstruct"
    """The command that runs it."""
    result_noun = "a fit"
    """What messages call its result."""

    def check(self, settings: Settings) -> None:
        """Refuse options that it cannot follow, before any sample is read."""
        if settings.bootstrap:
            raise OptionError("--bootstrap belongs to --method maxlik. The other methods have their own error bars.")

    def seconds(self, settings: Settings) -> float:
        """Roughly how much of its work, besides reading the samples, several workers could share."""
        return 0.0

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        """Any real function of the state, and its standard error in the same shape. That is NaN if it is unknown.

        of_matrix: the function, of a density matrix. of_gaussian: the same in closed form, if there is one.
        """
        value = of_matrix(result.whole_rho)
        return value, np.full(np.shape(value), nan)

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        """The fidelity to `state`, which the user typed as `name`, and what a reader must know about it."""
        corner = corner_of(state, result)
        value, error = self.estimate(result, lambda rho: merit.fidelity(rho, corner))
        return Estimate(min(float(value), 1.0), float(error)), weight_left_out(corner)

    def own_state(self, result: Result) -> Gaussian | np.ndarray | None:
        """The state as the method knows it best, in closed form or as ρ. None if it is no state, or undetermined."""
        return result.rho.value if self.is_physical and np.isfinite(result.rho.value).all() else None

    def facts(self, result: Result) -> dict[str, str]:
        """How the estimate went, as sentences by their labels."""
        return {}

    def doubtful(self, result: Result) -> list[str]:
        """The observables and figures that an earlier release, if it stored this result, may have got wrong."""
        return []


class LikelihoodEstimator(Estimator):
    """Its result also holds the replicas, in `likelihood`. Their scatter gives the error of any function of ρ."""

    title = "maximum likelihood"
    result_noun = "a maximum-likelihood result"

    def check(self, settings: Settings) -> None:
        if settings.dim == 0:
            raise OptionError("maximum likelihood fits a matrix, so its dimension cannot be 0. Leave --dim out.")

    def seconds(self, settings: Settings) -> float:
        return 0.0 if settings.bootstrap == 0 else _BOOTSTRAP_SECONDS * (((settings.dim or 20) + 10) / 30) ** 2

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        return of_matrix(result.whole_rho), error_of(of_matrix, result)

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        note = weight_left_out(corner_of(state, result))
        if result.phase_design == "none":
            note = f"The data is phase-averaged, so this is the fidelity of a diagonal ρ. {note}".strip()
        return fidelity_estimate(result, state), note

    def facts(self, result: Result) -> dict[str, str]:
        if not (fit := result.likelihood):
            return {}
        count = len(fit.replicas)
        unknown = "unknown: reconstruct with --bootstrap to get them"
        return {
            "Fit": f"log-likelihood within {significant(fit.bound, 2)} of its maximum, {fit.iterations} iterations",
            "Errors": f"from {count} bootstrap replicas" if count else unknown,
        }


class GaussianEstimator(Estimator):
    """Its result also holds the mean and the covariance, as `gaussian`. Their errors give that of any function."""

    title = "Gaussian fit"
    result_noun = "the fit of a Gaussian state"

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        dim = len(result.rho.value)
        return gaussian_figure(
            gaussian_fit_of(result), of_gaussian or (lambda state: of_matrix(state.density_matrix(dim)))
        )

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        return gaussian_fidelity(gaussian_fit_of(result), state), ""

    def own_state(self, result: Result) -> Gaussian | None:
        is_determined = np.isfinite(result.merit["min_variance_db"].value)
        return physical_state(gaussian_fit_of(result)) if is_determined else None


def gaussian_fit_of(result: Result) -> GaussianFit:
    assert result.gaussian is not None
    return result.gaussian


def corner_of(state: State, result: Result) -> np.ndarray:
    """As many rows and columns of the state as the result has, which may be none."""
    dim = len(result.rho.value)
    return state.density_matrix(max(dim, 1))[:dim, :dim]


def weight_left_out(corner: np.ndarray) -> str:
    """A sentence on the part of a state that lies outside its `corner`, if that matters."""
    missing, dim = 1 - np.trace(corner).real, len(corner)
    return f"{100 * missing:.2g}% of that state lies past dimension {dim}, and is left out." if missing > 1e-4 else ""
