"""One file of a report, converted from the stored vacuum variance of 1/4 to the one that is shown."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qhtcli.core.result import Description, Estimate, Histogram, Result
from qhtcli.fitting.estimators import Estimator
from qhtcli.heterodyne import methods as heterodyne
from qhtcli.homodyne import methods as homodyne
from qhtcli.views.quantity import scaled


@dataclass(frozen=True, eq=False)
class Comparison:
    """The exact values of the state that a result is compared with."""

    state: str
    """As typed."""
    rho: np.ndarray
    """Its first rows and columns, as many as the result has."""
    observables: Mapping[str, complex]
    """In the convention of the report."""
    merit: Mapping[str, float]
    """Those figures of merit that the result has and the state defines, in the same convention."""
    fidelity: Estimate
    note: str
    """What a reader must know about the fidelity, such as why it has no error. May be empty."""
    moments: Mapping[str, complex]
    """The exact values of the moments that a heterodyne result holds besides its observables."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A result or the description of a sample file. Its quadratures are for `data.vacuum_variance`."""

    path: str
    data: Result | Description
    comparison: Comparison | None = None

    @property
    def efficiency(self) -> float:
        return self.data.efficiency if isinstance(self.data, Result) else self.data.info.efficiency

    @property
    def efficiency_error(self) -> float:
        return self.data.efficiency_error if isinstance(self.data, Result) else self.data.info.efficiency_error

    @property
    def labels(self) -> Mapping[str, str]:
        return self.data.labels if isinstance(self.data, Result) else self.data.info.labels

    @property
    def merit(self) -> dict[str, Estimate]:
        """The figures of merit of a result, and its fidelity if it is compared with a state."""
        merit = dict(self.data.merit) if isinstance(self.data, Result) else {}
        if self.comparison:
            merit["fidelity"] = self.comparison.fidelity
        return merit

    @property
    def to_redo(self) -> list[str]:
        """The numbers that the release which stored this file may have got wrong."""
        doubtful = method_of(self.data).doubtful(self.data) if isinstance(self.data, Result) else []
        return list(dict.fromkeys([*self.merit, *doubtful])) if doubtful else []


def method_of(result: Result) -> Estimator:
    """The method that made `result`, from the table of its kind of measurement."""
    return (result.shots and heterodyne.METHODS.get(result.method)) or homodyne.method_of(result)


def make_entry(path: str, data: Result | Description, vacuum_variance: float | None = None) -> Entry:
    """Convert stored values to `vacuum_variance`, or to the convention that the data itself asks for."""
    variance = vacuum_variance or data.vacuum_variance
    if isinstance(data, Result):
        return Entry(path, convert_result(data, variance))
    return Entry(path, convert_description(data, variance))


def unit(vacuum_variance: float, quadrature_power: int = 1) -> float:
    """(4V)^(k/2): the factor that takes a stored quantity with the unit x^k to the vacuum variance V."""
    return float((4 * vacuum_variance) ** (quadrature_power / 2))


def convert_result(result: Result, vacuum_variance: float) -> Result:
    """A copy for display, with its estimates and its histogram in the given convention.

    `gaussian` and `noise` stay as they are stored, for the functions of the engine that read them.
    """
    plain = result.plain
    return replace(
        result,
        vacuum_variance=vacuum_variance,
        observables=_convert_all(result.observables, vacuum_variance),
        histogram=_convert_histogram(result.histogram, vacuum_variance),
        plain=plain and replace(plain, observables=_convert_all(plain.observables, vacuum_variance)),
        merit=_convert_all(result.merit, vacuum_variance),
    )


def convert_description(description: Description, vacuum_variance: float) -> Description:
    """A copy in the given convention. A phase with only one sample gets NaN for its variance."""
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


def _convert_histogram(histogram: Histogram, vacuum_variance: float) -> Histogram:
    return replace(histogram, x=histogram.x * unit(vacuum_variance), step=histogram.step * unit(vacuum_variance))
