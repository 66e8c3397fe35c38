"""From the stored vacuum variance of 1/4 to the one that a report shows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from qhtcli.estimation.result import Description, Estimate, Histogram, Result


def unit(vacuum_variance: float, quadrature_power: int = 1) -> float:
    """The factor on a stored quantity whose unit is x to this power."""
    return float((4 * vacuum_variance) ** (quadrature_power / 2))


def convert_result(result: Result, vacuum_variance: float) -> Result:
    """A copy for display, with every value, error and axis in the given convention."""
    plain, likelihood = result.plain, result.likelihood
    return replace(
        result,
        vacuum_variance=vacuum_variance,
        observables=_convert_all(result.observables, vacuum_variance),
        histogram=_convert_histogram(result.histogram, vacuum_variance),
        plain=plain and replace(plain, observables=_convert_all(plain.observables, vacuum_variance)),
        likelihood=likelihood and replace(likelihood, merit=_convert_all(likelihood.merit, vacuum_variance)),
    )


def convert_description(description: Description, vacuum_variance: float) -> Description:
    """The same for the description of a sample file. A phase with one sample has no variance."""
    return replace(
        description,
        vacuum_variance=vacuum_variance,
        means=description.means * unit(vacuum_variance),
        variances=np.where(description.counts > 1, description.variances, np.nan) * unit(vacuum_variance, 2),
        histogram=_convert_histogram(description.histogram, vacuum_variance),
        info=replace(description.info, offset_error=description.info.offset_error * unit(vacuum_variance)),
    )


def _convert_all(estimates: Mapping[str, Estimate], vacuum_variance: float) -> dict[str, Estimate]:
    return {name: scaled(each, unit(vacuum_variance, each.quadrature_power)) for name, each in estimates.items()}


def scaled(estimate: Estimate, factor: float) -> Estimate:
    """The value and all its errors times a positive factor."""
    fields = ("value", "error", "error_imag", "subensemble_error", "subensemble_error_imag")
    numbers = {name: getattr(estimate, name) for name in fields}
    return replace(estimate, **{name: number * factor for name, number in numbers.items() if number is not None})


def _convert_histogram(histogram: Histogram, vacuum_variance: float) -> Histogram:
    return replace(histogram, x=histogram.x * unit(vacuum_variance), step=histogram.step * unit(vacuum_variance))
