"""From samples to a result. This is the table of contents of the method.

1. Count the samples once, into a tally (binned/reading.py).
2. Recognise how the phases were laid out (binned/phase_design.py), and find the weights that replace e^{idφ} at
   those phases (binned/phase_weights.py). At fixed phases, that drops the null functions which are not null there.
3. Test the data for faults of the apparatus (diagnostics/).
4. Build the kernel R of each element and observable (kernel/kernels.py).
5. For `optimize`, build A and b, and solve for the null functions to add (kernel/least_squares.py). By default each
   target's null functions are chosen by cross-fitting (kernel/cross_fit.py).
6. Average the kernels, which gives each value and its error bar (kernel/averages.py).

Maximum likelihood replaces steps 4 to 6 by a fit to a histogram of the tally (maxlik/estimate.py).
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from qhtcli.errors import OptionError, QhtError
from qhtcli.estimation.binned.histogram import fine_histogram, plot_histogram
from qhtcli.estimation.binned.reading import names
from qhtcli.estimation.binned.tally import CellSizes
from qhtcli.estimation.dataset import Dataset, joint_info, read_dataset
from qhtcli.estimation.diagnostics.apparatus import diagnose
from qhtcli.estimation.diagnostics.resolution import check_phase_count, check_truncation, check_unresolved
from qhtcli.estimation.kernel.averages import Averager
from qhtcli.estimation.kernel.cross_fit import CrossFit
from qhtcli.estimation.kernel.estimates import choose_dimension, estimate
from qhtcli.estimation.kernel.least_squares import InSampleFit, Optimiser
from qhtcli.estimation.result import Description, Estimates, Result, Settings
from qhtcli.limits import MAX_BOOTSTRAP, MAX_DIM, MAX_NULL_FUNCTIONS
from qhtcli.mapping import SERIAL, Runner
from qhtcli.notices import Notice, distinct
from qhtcli.physics.null_functions import FAMILIES, members
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, Observable, parse_observable
from qhtcli.physics.operators import Matrix
from qhtcli.physics.patterns import require_patterns, wavenumber
from qhtcli.samples import Source


def analyse(sources: Sequence[Source], settings: Settings, runner: Runner = SERIAL) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`."""
    observables = checked_observables(settings)
    info = joint_info(sources, settings.efficiency)

    def read(size: int, efficiency: float, harmonic: int = 0) -> Dataset:
        return read_dataset(sources, info, _cell_sizes(size, efficiency, harmonic), settings.phase_design, runner)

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
    if not data.design.tally.cell_sizes.covers(_cell_sizes(dim, info.efficiency)):
        # The dimension that the data asks for has kernels too fine for the cells: read again.
        del data
        data = read(max(size, dim), info.efficiency, forced)
    # Kernels of high elements overflow as η nears 1/2. They come out undetermined, which has its own warning.
    with np.errstate(over="ignore", invalid="ignore"):
        return _kernel(data, settings, observables, data.averager(max(size - 1, dim - 1, forced)), dim, runner)


def _cell_sizes(dim: int, efficiency: float, harmonic: int = 0) -> CellSizes:
    """Cells that are fine enough for the pattern functions below `dim`, and for this harmonic of the phase."""
    return CellSizes.resolving(wavenumber(dim, efficiency) if dim else 0, max(dim - 1, harmonic))


def _operator_dim(observables: list[Observable]) -> int:
    """The largest dimension among the observables that are given as matrices, or 0 if there are none."""
    operators = (operator for observable in observables for operator in observable.operators)
    return max((len(operator.elements) for operator in operators if isinstance(operator, Matrix)), default=0)


def _forced_harmonic(settings: Settings) -> int:
    """The highest harmonic among the null functions that were asked for by name and number."""
    count = settings.count if settings.method == "adaptive" and settings.family != "auto" else None
    return max((member.harmonic for member in members(settings.family, count or 0)), default=0)


def _kernel(
    data: Dataset, settings: Settings, observables: list[Observable], plain: Averager, dim: int, runner: Runner
) -> Result:
    """Steps 3 to 6, with the warnings about what the dimension and the phases leave out."""
    efficiency, top = data.info.efficiency, data.reach
    consistency, notices = diagnose(data, plain, observables)
    optimiser = _optimiser(plain, settings)
    found = estimate(replace(plain, optimiser=optimiser), dim, observables, efficiency, runner.progress)
    if dim:
        notices += check_truncation(plain, dim, efficiency, top)
    has_operators = _operator_dim(observables) > 0
    if dim or has_operators:
        notices += check_phase_count(plain, top if has_operators else dim, data.design.is_even, top)
    notices += check_unresolved(data.design, plain.grid.phase_weights, found, settings.observables)
    result = _result(data, settings, found.best, notices + (optimiser.warnings if optimiser else []))
    return replace(result, consistency=consistency, plain=found.plain, coefficients=found.coefficients)


def _optimiser(plain: Averager, settings: Settings) -> Optimiser | None:
    """Nothing for `reconstruct`, the paper's procedure for a named family and M, and otherwise cross-fitting."""
    if settings.method != "adaptive":
        return None
    if settings.family != "auto" and settings.count is not None:
        return InSampleFit(plain.grid, settings.family, settings.count)
    return CrossFit(plain.grid, settings.family, settings.count)


def _maxlik(data: Dataset, settings: Settings, observables: list[Observable], runner: Runner) -> Result:
    from qhtcli.estimation.maxlik.estimate import estimate_maxlik

    consistency, notices = diagnose(data, data.averager())
    estimates, likelihood, more = estimate_maxlik(
        fine_histogram(data.design),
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
        samples=data.design.tally.size,
        efficiency=data.info.efficiency,
        vacuum_variance=data.vacuum_variance,
        phase_design=data.design.name,
        phase_summary=data.design.summary,
        rho=estimates.rho,
        observables=estimates.observables,
        warnings=distinct(notices),
        histogram=plot_histogram(data.design),
        settings=settings,
        inputs=data.inputs,
    )


PHASE_DESIGNS = ("auto", "random", "fixed", "scan", "none")


def checked_observables(settings: Settings) -> list[Observable]:
    """Refuse impossible settings, and give the observables that they ask for, the default ones first."""
    _require_whole("the dimension", settings.dim, MAX_DIM)
    _require_whole("the number of null functions", settings.count, MAX_NULL_FUNCTIONS)
    _require_whole("the number of bootstrap replicas", settings.bootstrap, MAX_BOOTSTRAP)
    _require_whole("the seed", settings.seed, 2**128)
    _require_choice("the family", settings.family, ("auto", *FAMILIES))
    _require_choice("the phase design", settings.phase_design, PHASE_DESIGNS)
    if settings.efficiency is not None and not 0 < settings.efficiency <= 1:
        raise OptionError(f"the efficiency must be above 0 and at most 1, not {settings.efficiency!r}.")
    if settings.method == "maxlik" and settings.dim == 0:
        raise OptionError("maximum likelihood fits a matrix, so its dimension cannot be 0. Leave --dim out.")
    if settings.method != "maxlik" and settings.bootstrap:
        raise OptionError("--bootstrap belongs to --method maxlik. Kernel estimates have their own error bars.")

    def load(path: str) -> np.ndarray:
        if path not in settings.arrays:
            raise OptionError(f"an observable names {path!r}, but no array of that name was given.")
        return settings.arrays[path]

    return [parse_observable(name, load) for name in dict.fromkeys((*DEFAULT_OBSERVABLES, *settings.observables))]


def _require_whole(what: str, value: int | None, limit: int) -> None:
    if value is not None and not (isinstance(value, Integral) and 0 <= value <= limit):
        raise OptionError(f"{what} must be a whole number from 0 to {limit}, not {value!r}.")


def _require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{what} must be one of {', '.join(choices)}, not {value!r}.")


_DESCRIBED_RANGES = 12
"""Ranges of a continuous phase for which a description gives the mean and the variance."""


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the samples look like, and what is wrong with them."""
    data = read_dataset(sources, joint_info(sources, None), CellSizes(), "auto", runner)
    design = data.design
    consistency, notices = diagnose(data, data.averager())
    rows = design.rows if design.phase_count else design.rows.binned(_DESCRIBED_RANGES)
    sums, squares = design.tally.moments
    means = rows.mean(rows.signs * sums / rows.cell_counts)
    variances = (rows.mean(squares / rows.cell_counts) - means**2) * rows.counts / np.maximum(rows.counts - 1, 1)
    return Description(
        samples=design.tally.size,
        vacuum_variance=data.vacuum_variance,
        phase_design=design.name,
        phase_summary=design.summary,
        phases=rows.phases if data.has_phases else None,
        counts=rows.counts.astype(np.int64),
        means=means,
        variances=np.maximum(variances, 0),
        histogram=plot_histogram(design),
        consistency=consistency,
        warnings=distinct(notices),
        info=data.info,
    )
