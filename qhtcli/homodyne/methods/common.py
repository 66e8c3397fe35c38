"""The steps that every method takes: reading the samples finely enough, and making a result of its estimates."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.result import Consistency, Estimate, Estimates, Result, Settings
from qhtcli.core.samples import SampleInfo, Source
from qhtcli.fitting.squeezing import squeezing_merit
from qhtcli.homodyne.data.averaging.dimension import bulk_photons
from qhtcli.homodyne.data.dataset import Dataset
from qhtcli.homodyne.data.histogram import plot_histogram
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.diagnostics.minimum import check_minimum
from qhtcli.physics.observables import Observable
from qhtcli.physics.quadratures.patterns import wavenumber


@dataclass(frozen=True)
class Task:
    """What a method is asked to fit. No sample has been read yet."""

    sources: Sequence[Source]
    info: SampleInfo
    """The efficiency and the calibration that hold for all the sources."""
    settings: Settings
    observables: list[Observable]
    read: Callable[[CellSizes], Dataset]
    """The one pass over the samples, which counts them in cells of the sizes that the method needs."""
    runner: Runner


def cell_sizes(dim: int, efficiency: float, harmonic: int = 0) -> CellSizes:
    """Cells that are fine enough for the pattern functions below `dim`, and for this harmonic of the phase."""
    return CellSizes.resolving(wavenumber(dim, efficiency) if dim else 0, max(dim - 1, harmonic))


def check_brightness(data: Dataset, limit: int) -> list[Notice]:
    """The reason to give no matrix, if the state lies past the largest dimension that a method would choose."""
    photons = bulk_photons(data.design.tally) / data.info.efficiency
    if photons <= limit:
        return []
    message = (
        f"No density matrix is given: a quarter of the samples lie beyond {photons:,.0f} photons, and a matrix would "
        f"end at {limit}. The moments and the squeezing need no matrix, and come from kernels. If the light is not "
        "that bright, the scale of x is wrong. If it is, --method gaussian describes a Gaussian state completely."
    )
    return [Notice("truncation", message)]


def make_result(
    data: Dataset,
    settings: Settings,
    estimates: Estimates,
    merit: Mapping[str, Estimate],
    consistency: Consistency | None,
    notices: list[Notice],
) -> Result:
    """A method's estimates, with the squeezing and all else that every result holds."""
    notices = notices + check_minimum(data.gaussian_fit, data.design, data.info.efficiency)
    return Result(
        method=settings.method,
        samples=data.design.tally.size,
        efficiency=data.info.efficiency,
        vacuum_variance=data.vacuum_variance,
        phase_design=data.design.name,
        phase_summary=data.design.summary,
        rho=estimates.rho,
        observables=estimates.observables,
        warnings=distinct(_pointing_to_gaussian(notices) if data.is_gaussian else notices),
        histogram=plot_histogram(data.design),
        settings=settings,
        inputs=data.inputs,
        consistency=consistency,
        merit={**merit, **squeezing_merit(data.gaussian_fit)},
        noise=data.moments.noise if data.moments else None,
        efficiency_error=data.info.efficiency_error,
        labels=data.info.labels,
        correlation=data.excerpt.widening,
    )


def _pointing_to_gaussian(notices: list[Notice]) -> Iterable[Notice]:
    advice = " These samples pass as a Gaussian state, so reconstruct --method gaussian needs no more phases."
    return (replace(each, message=each.message + advice) if each.code == "too-few-phases" else each for each in notices)
