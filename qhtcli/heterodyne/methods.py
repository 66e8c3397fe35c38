"""The three ways from heterodyne shots to a state, by the names that --method takes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from math import nan
from typing import TYPE_CHECKING, Any

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.result import Estimate, Result
from qhtcli.fitting.error_bars import merit_estimates
from qhtcli.fitting.estimators import Estimator, GaussianEstimator, LikelihoodEstimator
from qhtcli.fitting.gaussian import estimate_gaussian
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.heterodyne.moments import Moments


class Method(Estimator, ABC):
    @abstractmethod
    def fit(self, plain: Result, moments: "Moments", observables: Sequence[Observable], runner: Runner) -> Result:
        """Add to the `plain` result of the kernels. It imports what it needs, so that a report starts without that."""


class Kernels(Method):
    """Moments without bias, for any state. The kernels of ρ's elements do not exist behind any added noise."""

    title = "plain kernels"
    is_physical = False

    def fit(self, plain: Result, moments: "Moments", observables: Sequence[Observable], runner: Runner) -> Result:
        lacking = [each.name for each in observables if not each.is_unbounded]
        lacking += [f"the matrix of --dim {plain.settings.dim}"] if plain.settings.dim else []
        message = f"Kernels give only moments of heterodyne shots, and not {', '.join(lacking)}. Use --method maxlik."
        return _with(plain, [Notice("unresolved", message)] if lacking else [], {})

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        return Estimate(nan, nan), "It needs a density matrix: use --method maxlik."


class MaximumLikelihood(LikelihoodEstimator, Method):
    def fit(self, plain: Result, moments: "Moments", observables: Sequence[Observable], runner: Runner) -> Result:
        from qhtcli.heterodyne.likelihood import MAX_DIM, fit_state

        if (dim := plain.settings.dim or 0) > MAX_DIM:
            raise OptionError(f"heterodyne shots are fitted in a dimension of up to {MAX_DIM}, not {dim}.")
        if (photons := moments.of(1, 1)).value.real - CLEARLY_NOT_ZERO * photons.error > MAX_DIM:
            raise QhtError(
                f"the light holds {photons.value:,.0f} photons, and a matrix would end at {MAX_DIM}. Use --method "
                "kernel or gaussian. If it is not that bright, check the vacuum and the noise photons."
            )
        found = fit_state(moments, plain.settings, runner)
        # A variance is never taken from a fitted ρ: see fitting/squeezing.py.
        fitted = (each for each in observables if each.quadrature_power != 2)
        noise = CLEARLY_NOT_ZERO * photons.error
        values = {**plain.observables, **{o.name: found.observable(o, noise) for o in fitted}}
        merit = merit_estimates(found.fit.rho, found.likelihood)
        notices, likelihood = found.truncation + found.convergence, replace(found.likelihood, merit=merit)
        return _with(plain, notices, merit, rho=found.matrix(), observables=values, likelihood=likelihood)


class GaussianState(GaussianEstimator, Method):
    def fit(self, plain: Result, moments: "Moments", observables: Sequence[Observable], runner: Runner) -> Result:
        from qhtcli.heterodyne.checks import gaussian_misfit

        estimates, merit, notices = estimate_gaussian(moments.gaussian, observables, plain.settings.dim)
        if misfit := gaussian_misfit(moments.tally):
            message = (
                f"The shots are not Gaussian: {misfit}. Only the moments up to order two and the squeezing of this fit "
                "hold. For the rest, use --method maxlik."
            )
            notices = [Notice("not-gaussian", message), *notices]
        found = {"rho": estimates.rho, "observables": estimates.observables, "gaussian": moments.gaussian}
        return _with(plain, notices, merit, **found)


def _with(plain: Result, notices: list[Notice], merit: dict[str, Estimate], **fields: Any) -> Result:
    return replace(plain, warnings=distinct([*plain.warnings, *notices]), merit={**merit, **plain.merit}, **fields)


METHODS: dict[str, Method] = {"kernel": Kernels(), "maxlik": MaximumLikelihood(), "gaussian": GaussianState()}
