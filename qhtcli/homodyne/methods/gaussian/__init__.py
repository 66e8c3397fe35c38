"""The Gaussian state with the samples' mean and covariance. data/moments.py fits those, and tests the assumption."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Result
from qhtcli.fitting.estimators import GaussianEstimator, gaussian_fit_of
from qhtcli.fitting.gaussian import estimate_gaussian
from qhtcli.fitting.tracks import combine_gaussians
from qhtcli.homodyne.methods.method import Method

if TYPE_CHECKING:
    from qhtcli.homodyne.data.moments import MomentFit
    from qhtcli.homodyne.methods.common import Task


class GaussianState(GaussianEstimator, Method):
    """The mean and the covariance come from a fit of the samples' moments against the phase."""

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

    def combine(self, runs: list[Result], with_errors: int | None = None) -> Result:
        return replace(super().combine(runs), gaussian=combine_gaussians([gaussian_fit_of(run) for run in runs]))

    def without_odd_harmonics(self, result: Result) -> Result:
        return replace(
            super().without_odd_harmonics(result), gaussian=replace(gaussian_fit_of(result), mean=np.zeros(2))
        )


def check_gaussian(moments: "MomentFit") -> list[Notice]:
    """The warning `not-gaussian`."""
    message = (
        f"The state is not Gaussian: its third and fourth moments give χ² = {moments.chi2:.0f} on {moments.dof} "
        "degrees of freedom. The mean, the covariance, ⟨n⟩ and the squeezing hold for any state, but this fit's ρ, "
        "g2, Wigner function and other figures of merit do not. Use optimize, or --method maxlik. In squeezed light, "
        "phase noise does this."
    )
    return [] if moments.is_gaussian else [Notice("not-gaussian", message)]
