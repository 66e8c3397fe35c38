"""From a data set to the result of maximum likelihood. estimate.py fits its histogram."""

import math
from dataclasses import replace

from qhtcli.core.limits import MAX_DIM
from qhtcli.core.result import Result
from qhtcli.fitting.gaussian import observable_estimate, physical_state
from qhtcli.fitting.solver import WIDE
from qhtcli.fitting.squeezing import UNDETERMINED
from qhtcli.homodyne.data.dataset import Dataset
from qhtcli.homodyne.data.histogram import fine_histogram, fine_rows
from qhtcli.homodyne.diagnostics.apparatus import diagnose
from qhtcli.homodyne.methods.common import Task, cell_sizes, check_brightness, make_result
from qhtcli.homodyne.methods.kernel import PlainKernels
from qhtcli.homodyne.methods.maxlik.estimate import estimate_maxlik
from qhtcli.homodyne.methods.maxlik.resampling import RankedExcerpt


def fit_state(task: Task) -> Result:
    """The fitted state, or the moments alone if the light is too bright for any matrix."""
    settings, observables, info = task.settings, task.observables, task.info
    data = task.read(cell_sizes(settings.dim or 0, 1))
    if settings.dim is None and (too_bright := check_brightness(data, MAX_DIM)):
        result = _moments_only(task, data)
        return replace(result, warnings=(*result.warnings, *too_bright))
    consistency, notices = diagnose(data, data.averager())
    if (settings.dim or data.detected_dim) > WIDE and data.is_gaussian and settings.bootstrap != 0:
        task.runner.say(
            "This state needs a large matrix, so the fit and its replicas may take minutes. The samples pass as a "
            "Gaussian state, which --method gaussian describes completely, and at once."
        )
    (scale, _, shared), _, (_, _, efficiency) = data.calibration
    estimates, likelihood, more = estimate_maxlik(
        fine_histogram(data.design),
        observables,
        dim=settings.dim,
        efficiency=info.efficiency,
        bootstrap=settings.bootstrap,
        seed=settings.seed,
        scale_error=info.scale_error,
        offset_error=info.offset_error,
        efficiency_error=info.efficiency_error,
        correlation=shared and shared / math.sqrt(scale * efficiency),
        enough_phases=data.phases_to_record,
        excerpt=RankedExcerpt.of(data.excerpt, fine_rows(data.design)) if data.excerpt else None,
        gaussian=physical_state(data.gaussian_fit) if data.gaussian_fit else None,
        may_be_gaussian=data.is_gaussian,
        runner=task.runner,
    )
    if fit := data.gaussian_fit:  # A variance is never taken from a fitted ρ: see fitting/squeezing.py.
        variances = {each.name: observable_estimate(fit, each) for each in observables if each.quadrature_power == 2}
        estimates = replace(estimates, observables={**estimates.observables, **variances})
    result = make_result(data, settings, estimates, likelihood.merit, consistency, notices + more)
    return replace(result, likelihood=replace(likelihood, merit=result.merit))


def _moments_only(task: Task, data: Dataset) -> Result:
    """A result of plain kernels in dimension 0, in which all but the moments is undetermined."""
    moments = [observable for observable in task.observables if observable.is_unbounded]
    settings = replace(task.settings, method="kernel", dim=0)
    result = PlainKernels().fit(replace(task, settings=settings, observables=moments, read=lambda _: data))
    values = {each.name: result.observables.get(each.name, UNDETERMINED) for each in task.observables}
    return replace(result, observables=values)
