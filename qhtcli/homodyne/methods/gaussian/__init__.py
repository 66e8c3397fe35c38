"""The Gaussian state with the samples' mean and covariance. data/moments.py fits those, and tests the assumption."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, GaussianFit, Result
from qhtcli.fitting.gaussian import estimate_gaussian, gaussian_fidelity, gaussian_figure, physical_state
from qhtcli.fitting.tracks import combine_gaussians
from qhtcli.homodyne.methods.method import Method, OfGaussian, OfMatrix
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.states import State

if TYPE_CHECKING:
    from qhtcli.homodyne.data.moments import MomentFit
    from qhtcli.homodyne.methods.common import Task


class GaussianState(Method):
    """Its result also holds the mean and the covariance, as `gaussian`. Their errors give that of any function."""

    title = "Gaussian fit"
    result_noun = "the fit of a Gaussian state"

    def fit(self, task: "Task") -> Result:
        from qhtcli.core.reading import names
        from qhtcli.homodyne.data.tally import CellSizes
        from qhtcli.homodyne.diagnostics.apparatus import diagnose
        from qhtcli.homodyne.methods.common import make_result

        data = task.read(CellSizes())
        if data.moments is None or data.gaussian_fit is None:
            raise QhtError(
                f"{names(data.sources)}: a Gaussian fit needs three phases or more and some dozens of samples, but "
                f"these are {data.design.tally.size:,} samples ({data.design.summary}). Use optimize, which gives what "
                "they determine, such as --observable variance:phase=0."
            )
        consistency, notices = diagnose(data, data.averager())
        # Three phases are enough here, wherever they lie. If they lie badly, the error bars say so.
        notices = [notice for notice in notices if notice not in data.design.warnings] + check_gaussian(data.moments)
        estimates, merit, more = estimate_gaussian(data.gaussian_fit, task.observables, task.settings.dim)
        result = make_result(data, task.settings, estimates, merit, consistency, notices + more)
        return replace(result, gaussian=data.gaussian_fit)

    def estimate(self, result: Result, of_matrix: OfMatrix, of_gaussian: OfGaussian | None = None) -> tuple[Any, Any]:
        dim = len(result.rho.value)
        return gaussian_figure(_fit_of(result), of_gaussian or (lambda state: of_matrix(state.density_matrix(dim))))

    def fidelity(self, result: Result, state: State, name: str) -> tuple[Estimate, str]:
        return gaussian_fidelity(_fit_of(result), state), ""

    def own_state(self, result: Result) -> Gaussian | None:
        is_determined = np.isfinite(result.merit["min_variance_db"].value)
        return physical_state(_fit_of(result)) if is_determined else None

    def combine(self, runs: list[Result], with_errors: int | None = None) -> Result:
        return replace(super().combine(runs), gaussian=combine_gaussians([_fit_of(run) for run in runs]))

    def without_odd_harmonics(self, result: Result) -> Result:
        return replace(super().without_odd_harmonics(result), gaussian=replace(_fit_of(result), mean=np.zeros(2)))


def _fit_of(result: Result) -> GaussianFit:
    assert result.gaussian is not None
    return result.gaussian


def check_gaussian(moments: "MomentFit") -> list[Notice]:
    """The warning `not-gaussian`."""
    message = (
        f"The state is not Gaussian: its third and fourth moments give χ² = {moments.chi2:.0f} on {moments.dof} "
        "degrees of freedom. The mean, the covariance, ⟨n⟩ and the squeezing hold for any state, but this fit's ρ, "
        "g2, Wigner function and other figures of merit do not. Use optimize, or --method maxlik. In squeezed light, "
        "phase noise does this."
    )
    return [] if moments.is_gaussian else [Notice("not-gaussian", message)]
