"""From sources of samples to a result: the one path that the commands and the Python API share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.binning import fine_histogram, plot_histogram
from qhtcli.estimation.dataset import Dataset, joint_info, read_dataset
from qhtcli.estimation.diagnostics.apparatus import diagnose
from qhtcli.estimation.diagnostics.reach import check_phase_count, check_truncation
from qhtcli.estimation.diagnostics.unresolved import check_unresolved
from qhtcli.estimation.extent import choose_dimension
from qhtcli.estimation.kernel.averager import Averager
from qhtcli.estimation.kernel.cross_fit import CrossFit
from qhtcli.estimation.kernel.estimate import estimate
from qhtcli.estimation.kernel.fit import InSample, Optimiser
from qhtcli.estimation.notices import Notice, distinct
from qhtcli.estimation.result import Estimates, Result, Settings
from qhtcli.estimation.settings import checked_observables
from qhtcli.estimation.source import Source
from qhtcli.estimation.tally.lattice import Lattice
from qhtcli.estimation.tally.reading import names
from qhtcli.mapping import SERIAL, Runner
from qhtcli.physics.null_functions import members
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix
from qhtcli.physics.patterns import require_patterns, wavenumber


def analyse(sources: Sequence[Source], settings: Settings, runner: Runner = SERIAL) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`."""
    observables = checked_observables(settings)
    info = joint_info(sources, settings.efficiency)

    def read(size: int, efficiency: float, harmonic: int = 0) -> Dataset:
        return read_dataset(sources, info, _lattice(size, efficiency, harmonic), settings.phase_design, runner)

    if settings.method == "maxlik":
        return _maxlik(read(settings.dim or 0, 1), settings, observables, runner)
    operator_dim = _operator_dim(observables)
    if settings.dim != 0 or operator_dim:
        try:
            require_patterns(info.efficiency)
        except QhtError as error:
            raise QhtError(f"{names(sources)}: {error}") from None
    size, forced = max(settings.dim or 0, operator_dim), _forced_harmonic(settings)
    data = read(size, info.efficiency, forced)
    dim = choose_dimension(data.averager(), data.reach, info.efficiency) if settings.dim is None else settings.dim
    if not data.layout.tally.lattice.covers(_lattice(dim, info.efficiency)):
        del data
        data = read(max(size, dim), info.efficiency, forced)
    # Kernels of high elements overflow as η nears 1/2. They come out undetermined, which has its own warning.
    with np.errstate(over="ignore", invalid="ignore"):
        return _kernel(data, settings, observables, data.averager(max(size - 1, dim - 1, forced)), dim, runner)


def _lattice(dim: int, efficiency: float, harmonic: int = 0) -> Lattice:
    return Lattice.resolving(wavenumber(dim, efficiency) if dim else 0, max(dim - 1, harmonic))


def _operator_dim(observables: list[Observable]) -> int:
    operators = (operator for observable in observables for operator in observable.operators)
    return max((len(operator.elements) for operator in operators if isinstance(operator, Matrix)), default=0)


def _forced_harmonic(settings: Settings) -> int:
    """The highest harmonic among the null functions that were asked for by name and number."""
    count = settings.count if settings.method == "adaptive" and settings.family != "auto" else None
    return max((member.harmonic for member in members(settings.family, count or 0)), default=0)


def _kernel(
    data: Dataset, settings: Settings, observables: list[Observable], plain: Averager, dim: int, runner: Runner
) -> Result:
    efficiency, top = data.info.efficiency, data.reach
    consistency, notices = diagnose(data, plain, observables)
    optimiser = _optimiser(plain, settings)
    found = estimate(replace(plain, optimiser=optimiser), dim, observables, efficiency, runner.progress)
    if dim:
        notices += check_truncation(plain, dim, efficiency, top)
    has_operators = _operator_dim(observables) > 0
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

    consistency, notices = diagnose(data, data.averager())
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
