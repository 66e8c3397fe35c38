"""From sources of samples to a result: the one path that the commands and the Python API share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.binning import cell_moments, fine_histogram, plot_histogram
from qhtcli.estimation.dataset import Dataset, joint_info, read_dataset
from qhtcli.estimation.diagnostics.apparatus import diagnose
from qhtcli.estimation.diagnostics.reach import check_phase_count, check_truncation
from qhtcli.estimation.diagnostics.unresolved import check_unresolved
from qhtcli.estimation.extent import choose_dimension, reach
from qhtcli.estimation.grid import build_grid
from qhtcli.estimation.kernel.averager import Averager
from qhtcli.estimation.kernel.cross_fit import CrossFit
from qhtcli.estimation.kernel.estimate import estimate
from qhtcli.estimation.kernel.fit import InSample, Optimiser
from qhtcli.estimation.notices import Notice, distinct
from qhtcli.estimation.result import Description, Estimates, Result, Settings
from qhtcli.estimation.settings import checked_observables
from qhtcli.estimation.source import Source
from qhtcli.estimation.tally.lattice import Lattice
from qhtcli.estimation.tally.reading import names
from qhtcli.mapping import SERIAL, Runner
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix
from qhtcli.physics.patterns import require_patterns, wavenumber

_DESCRIBED_RANGES = 12


def analyse(sources: Sequence[Source], settings: Settings, runner: Runner = SERIAL) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`."""
    observables = checked_observables(settings)
    info = joint_info(sources, settings.efficiency)
    is_kernel = settings.method != "maxlik"
    operator_dim = max(
        (len(o.elements) for each in observables for o in each.operators if isinstance(o, Matrix)), default=0
    )
    if is_kernel and (settings.dim != 0 or operator_dim):
        try:
            require_patterns(info.efficiency)
        except QhtError as error:
            raise QhtError(f"{names(sources)}: {error}") from None

    def lattice(dim: int | None) -> Lattice:
        size = max(dim or 0, operator_dim)
        return Lattice.resolving(wavenumber(size, info.efficiency if is_kernel and size else 1), size - 1)

    # Kernels of high elements overflow as η nears 1/2. They come out undetermined, which has its own warning.
    with np.errstate(over="ignore", invalid="ignore"):
        data = read_dataset(sources, info, lattice(settings.dim), settings.phase_design, runner)
        if not is_kernel:
            return _maxlik(data, settings, observables, runner)
        averager, top = _averager(data, settings.dim)
        dim = choose_dimension(averager, top, info.efficiency) if settings.dim is None else settings.dim
        if not data.layout.tally.lattice.covers(lattice(dim)):
            del averager
            data = read_dataset(sources, info, lattice(dim), settings.phase_design, runner)
            averager, top = _averager(data, dim)
        return _kernel(data, settings, observables, averager, dim, top, runner)


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the samples look like, and what is wrong with them."""
    data = read_dataset(sources, joint_info(sources, None), Lattice(), "auto", runner)
    layout = data.layout
    consistency, notices = diagnose(data, _averager(data, 0)[0])
    rows = layout.rows if layout.distinct else layout.rows.binned(_DESCRIBED_RANGES)
    sums, squares = cell_moments(layout.tally)
    means = rows.mean(rows.signs * sums / rows.cell_counts)
    variances = (rows.mean(squares / rows.cell_counts) - means**2) * rows.counts / np.maximum(rows.counts - 1, 1)
    return Description(
        samples=layout.tally.size,
        vacuum_variance=data.vacuum_variance,
        phase_design=layout.name,
        phase_summary=layout.summary,
        phases=rows.phases if data.has_phases else None,
        counts=rows.counts.astype(np.int64),
        means=means,
        variances=np.maximum(variances, 0),
        histogram=plot_histogram(layout),
        consistency=consistency,
        warnings=distinct(notices),
        info=data.info,
    )


def _averager(data: Dataset, dim: int | None) -> tuple[Averager, int]:
    """A plain averager for the data, and a dimension that holds the detected state."""
    top = reach(data.layout.tally)
    return Averager(build_grid(data.layout, max(dim or 0, top)), data.info.scale_error, data.info.offset_error), top


def _kernel(
    data: Dataset,
    settings: Settings,
    observables: list[Observable],
    plain: Averager,
    dim: int,
    top: int,
    runner: Runner,
) -> Result:
    efficiency = data.info.efficiency
    consistency, notices = diagnose(data, plain, observables)
    optimiser = _optimiser(plain, settings)
    found = estimate(replace(plain, optimiser=optimiser), dim, observables, efficiency, runner.progress)
    if dim:
        notices += check_truncation(plain, dim, efficiency, top)
    has_operators = any(isinstance(o, Matrix) for each in observables for o in each.operators)
    if dim or has_operators:
        notices += check_phase_count(plain, top if has_operators else dim, data.layout.is_even, top)
    notices += check_unresolved(data.layout, plain.grid.design, found, settings.observables)
    result = _result(data, settings, found.best, notices + (optimiser.warnings if optimiser else []))
    return replace(result, consistency=consistency, plain=found.plain, coefficients=found.coefficients)


def _optimiser(plain: Averager, settings: Settings) -> Optimiser | None:
    if settings.method != "adaptive":
        return None
    if settings.family != "auto" and settings.count is not None:
        return InSample(plain.grid, settings.family, settings.count)
    return CrossFit(plain.grid, settings.family, settings.count)


def _maxlik(data: Dataset, settings: Settings, observables: list[Observable], runner: Runner) -> Result:
    from qhtcli.estimation.maxlik.estimate import estimate_maxlik

    consistency, notices = diagnose(data, _averager(data, 0)[0])
    estimates, likelihood, more = estimate_maxlik(
        fine_histogram(data.layout),
        observables,
        dim=settings.dim,
        efficiency=data.info.efficiency,
        bootstrap=settings.bootstrap,
        seed=settings.seed,
        scale_error=data.info.scale_error,
        offset_error=data.info.offset_error,
        runner=runner,
    )
    return replace(_result(data, settings, estimates, notices + more), consistency=consistency, likelihood=likelihood)


def _result(data: Dataset, settings: Settings, estimates: Estimates, notices: list[Notice]) -> Result:
    return Result(
        method=settings.method,
        samples=data.layout.tally.size,
        efficiency=data.info.efficiency,
        vacuum_variance=data.vacuum_variance,
        phase_design=data.layout.name,
        phase_summary=data.layout.summary,
        rho=estimates.rho,
        observables=estimates.observables,
        warnings=distinct(notices),
        histogram=plot_histogram(data.layout),
        settings=settings,
        inputs=data.inputs,
    )
