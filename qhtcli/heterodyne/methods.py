"""The three ways from heterodyne shots to a state, by the names that --method takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Estimates, MatrixEstimate, Result, Settings
from qhtcli.fitting.error_bars import merit_estimates
from qhtcli.fitting.estimators import Estimator, GaussianEstimator, LikelihoodEstimator
from qhtcli.fitting.gaussian import estimate_gaussian
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.heterodyne.moments import Moments


@dataclass(frozen=True)
class Fit:
    """What a method finds. `fields` are those of a `Result` that only this method fills."""

    estimates: Estimates
    notices: list[Notice]
    merit: dict[str, Estimate] = field(default_factory=dict)
    fields: dict[str, Any] = field(default_factory=dict)


class Method(Estimator, ABC):
    @abstractmethod
    def fit(self, moments: "Moments", observables: Sequence[Observable], settings: Settings, runner: Runner) -> Fit:
        """Estimate the state and the observables. It imports what it needs, so that a report starts without that."""


class Kernels(Method):
    """Moments without bias, for any state. The kernels of ρ's elements do not exist behind any added noise."""

    title = "plain kernels"
    is_physical = False

    def fit(self, moments: "Moments", observables: Sequence[Observable], settings: Settings, runner: Runner) -> Fit:
        lacking = [each.name for each in observables if not each.is_unbounded]
        lacking += [f"the matrix of --dim {settings.dim}"] if settings.dim else []
        message = f"Kernels give only moments of heterodyne shots, and not {', '.join(lacking)}. Use --method maxlik."
        rho = MatrixEstimate(np.zeros((0, 0), complex), np.zeros((0, 0)), np.zeros((0, 0)))
        values = {each.name: moments.estimate(each) for each in observables}
        return Fit(Estimates(rho, values), [Notice("unresolved", message)] if lacking else [])

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        return Estimate(nan, nan), "It needs a density matrix: use --method maxlik."


class MaximumLikelihood(LikelihoodEstimator, Method):
    def fit(self, moments: "Moments", observables: Sequence[Observable], settings: Settings, runner: Runner) -> Fit:
        from qhtcli.heterodyne.likelihood import MAX_DIM, fit_state

        if (settings.dim or 0) > MAX_DIM:
            raise OptionError(f"heterodyne shots are fitted in a dimension of up to {MAX_DIM}, not {settings.dim}.")
        if (photons := moments.of(1, 1)).value.real - CLEARLY_NOT_ZERO * photons.error > MAX_DIM:
            raise QhtError(
                f"the light holds {photons.value:,.0f} photons, and a matrix would end at {MAX_DIM}. Use --method "
                "kernel or gaussian. If it is not that bright, check the vacuum and the noise photons."
            )
        found = fit_state(moments, settings, runner)
        least_photons = CLEARLY_NOT_ZERO * photons.error
        values = {  # A variance is never taken from a fitted ρ: see fitting/squeezing.py.
            each.name: moments.estimate(each) if each.quadrature_power == 2 else found.observable(each, least_photons)
            for each in observables
        }
        merit = merit_estimates(found.fit.rho, found.likelihood)
        fields = {"likelihood": replace(found.likelihood, merit=merit)}
        return Fit(Estimates(found.matrix(), values), found.truncation + found.convergence, merit, fields)


class GaussianState(GaussianEstimator, Method):
    def fit(self, moments: "Moments", observables: Sequence[Observable], settings: Settings, runner: Runner) -> Fit:
        from qhtcli.heterodyne.checks import GAUSSIAN_DOF, gaussian_misfit

        estimates, merit, notices = estimate_gaussian(moments.gaussian, observables, settings.dim)
        if chi2 := gaussian_misfit(moments.tally):
            message = (
                f"The shots are not Gaussian: χ² = {chi2:.0f} on {GAUSSIAN_DOF} degrees of freedom. Only the moments "
                "up to order two and the squeezing of this fit hold. For the rest, use --method maxlik."
            )
            notices = [Notice("not-gaussian", message), *notices]
        return Fit(estimates, notices, merit, {"gaussian": moments.gaussian})


METHODS: dict[str, Method] = {"kernel": Kernels(), "maxlik": MaximumLikelihood(), "gaussian": GaussianState()}
