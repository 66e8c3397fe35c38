"""From samples to a result. This is the table of contents of the method.

1. Count the samples once, into a tally (binned/reading.py).
2. Recognise how the phases were laid out (binned/phase_design.py), and find the weights that replace e^{idφ} at
   those phases (binned/phase_weights.py). At fixed phases, that drops the null functions which are not null there.
3. Test the data for faults of the apparatus (diagnostics/).
4. Build the kernel R of each element and observable (kernel/kernels.py).
5. For `optimize`, build A and b, and solve for the null functions to add (kernel/least_squares.py). By default each
   target's null functions are chosen by cross-fitting (kernel/cross_fit.py).
6. Average the kernels, which gives each value and its error bar (kernel/averages.py).
7. Fit the mean and the variance against the phase (moments.py), which gives the squeezing (squeezing.py).

In place of steps 4 to 6, maximum likelihood fits a histogram of the tally (maxlik/estimate.py), and the method
"gaussian" takes everything from step 7 (gaussian.py).
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_DIM
from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice, distinct
from qhtcli.core.result import MOST_BY_DEFAULT, Consistency, Description, Estimate, Estimates, Result, Settings
from qhtcli.core.samples import Source
from qhtcli.fitting.gaussian import check_gaussian, estimate_gaussian, observable_estimate
from qhtcli.fitting.squeezing import UNDETERMINED, check_minimum, squeezing_merit
from qhtcli.homodyne.data.averaging.averages import Averager
from qhtcli.homodyne.data.averaging.dimension import bulk_photons, check_loss, choose_dimension, holds_state
from qhtcli.homodyne.data.averaging.least_squares import InSampleFit, Optimiser
from qhtcli.homodyne.data.dataset import Dataset, joint_info, read_dataset
from qhtcli.homodyne.data.histogram import fine_histogram, plot_histogram
from qhtcli.homodyne.data.reading import names
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.diagnostics.apparatus import diagnose
from qhtcli.homodyne.methods.kernel.checks import check_phase_count, check_truncation, check_unresolved
from qhtcli.homodyne.methods.kernel.cross_fit import MOST_MEMBERS, CrossFit
from qhtcli.homodyne.methods.kernel.estimates import estimate
from qhtcli.homodyne.methods.kernel.merit import cut_parities, kernel_merit
from qhtcli.homodyne.over_tracks import over_tracks
from qhtcli.homodyne.settings import checked_observables
from qhtcli.physics.null_functions import members
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Parity
from qhtcli.physics.patterns import require_patterns, wavenumber

Reader = Callable[[CellSizes], Dataset]
"""Steps 1 and 2, with cells of the given sizes."""


def analyse(sources: Sequence[Source], settings: Settings, runner: Runner = SERIAL) -> Result:
    """Reconstruct the state of the sources, taken as one run, by the method of `settings`.

    A scan whose phase was recovered by `track` is analysed once for each of its plausible tracks (phase_tracks.py).
    """
    return over_tracks(sources, settings, partial(_analyse_once, runner=runner))


def _analyse_once(sources: Sequence[Source], settings: Settings, runner: Runner) -> Result:
    observables = checked_observables(settings)
    info = joint_info(sources, settings)
    read = partial(read_dataset, sources, info, imposed=settings.phase_design, runner=runner)
    if settings.method == "gaussian":
        return _gaussian(read(CellSizes()), settings, observables)
    if settings.method == "maxlik":
        return _maxlik(read(_cell_sizes(settings.dim or 0, 1)), settings, observables, runner)
    if settings.dim != 0 or not all(observable.is_unbounded for observable in observables):
        try:
            require_patterns(info.efficiency)
        except QhtError as error:
            raise QhtError(f"{names(sources)}: {error}") from None
    # Kernels of high elements overflow as η nears 1/2. They come out undetermined, which has its own warning.
    with np.errstate(over="ignore", invalid="ignore"):
        return _kernel(read, info.efficiency, settings, observables, runner)


def _kernel(
    read: Reader, efficiency: float, settings: Settings, observables: list[Observable], runner: Runner
) -> Result:
    """Steps 1 to 7 for `reconstruct` and `optimize`."""
    size, forced = max(settings.dim or 0, _operator_dim(observables)), _forced_harmonic(settings)
    data = read(_cell_sizes(size, efficiency, forced))
    too_bright = _check_brightness(data, MOST_BY_DEFAULT)
    # `held` is the dimension that holds the state, which parity needs whatever --dim says.
    has_parity = any(isinstance(observable.operators[0], Parity) for observable in observables)
    needs_held = (settings.dim != 0 or has_parity) and not too_bright
    held = choose_dimension(data.averager(), data.reach, efficiency) if needs_held else 0
    dim = held if settings.dim is None else settings.dim
    size = max(size, dim, held * has_parity)
    if not data.design.tally.cell_sizes.covers(_cell_sizes(size, efficiency)):
        # That dimension has kernels too fine for the cells: read again.
        del data
        data = read(_cell_sizes(size, efficiency, forced))
    plain = data.averager(max(size - 1, forced))
    consistency, notices = diagnose(data, plain, observables)
    if has_parity and holds_state(plain, held, held, efficiency):
        observables = cut_parities(observables, held)

    averager = replace(plain, optimiser=_optimiser(plain, settings))
    # The fit of the moments stands for endlessly many null functions, so an -M that limits the choice rules it out.
    is_unlimited = settings.count is None or settings.count >= max(MOST_MEMBERS.values())
    is_automatic = settings.method == "adaptive" and settings.family == "auto" and is_unlimited
    found = estimate(averager, dim, observables, efficiency, runner.progress, data.moments if is_automatic else None)
    notices += averager.optimiser.warnings if averager.optimiser else []
    merit = kernel_merit(averager, found.diagonals, dim, held, efficiency, data.gaussian_state) if dim else {}

    if dim:
        notices += check_truncation(plain, dim, efficiency, data.reach) + check_loss(plain, found.best.rho, efficiency)
    elif settings.dim is None:
        notices += too_bright
    has_operators = _operator_dim(observables) > 0
    if dim or has_operators:
        needed = data.reach if has_operators else dim
        notices += check_phase_count(plain, needed, data.design.is_even, data.reach, data.phases_to_record)
    notices += check_unresolved(data.design, plain.grid.phase_weights, found, settings.observables)
    result = _result(data, settings, found.best, merit, consistency, notices)
    return replace(result, plain=found.plain, coefficients=found.coefficients)


def _maxlik(data: Dataset, settings: Settings, observables: list[Observable], runner: Runner) -> Result:
    from qhtcli.homodyne.methods.maxlik.estimate import estimate_maxlik

    info = data.info
    if settings.dim is None and (too_bright := _check_brightness(data, MAX_DIM)):
        moments = [observable for observable in observables if observable.is_unbounded]
        result = _kernel(lambda _: data, info.efficiency, replace(settings, method="kernel", dim=0), moments, runner)
        values = {each.name: result.observables.get(each.name, UNDETERMINED) for each in observables}
        return replace(result, observables=values, warnings=(*result.warnings, *too_bright))
    consistency, notices = diagnose(data, data.averager())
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
        runner=runner,
    )
    if fit := data.gaussian_fit:  # A variance is never taken from a fitted ρ: see squeezing.py.
        variances = {each.name: observable_estimate(fit, each) for each in observables if each.quadrature_power == 2}
        estimates = replace(estimates, observables={**estimates.observables, **variances})
    result = _result(data, settings, estimates, likelihood.merit, consistency, notices + more)
    return replace(result, likelihood=replace(likelihood, merit=result.merit))


def _gaussian(data: Dataset, settings: Settings, observables: list[Observable]) -> Result:
    if data.moments is None or data.gaussian_fit is None:
        raise QhtError(
            f"{names(data.sources)}: a Gaussian fit needs three phases or more and some dozens of samples, but these "
            f"are {data.design.tally.size:,} samples ({data.design.summary}). Use optimize, which gives what they "
            "determine, such as --observable variance:phase=0."
        )
    consistency, notices = diagnose(data, data.averager())
    # Three phases are enough here, wherever they lie. If they lie badly, the error bars say so.
    notices = [notice for notice in notices if notice not in data.design.warnings]
    estimates, merit, more = estimate_gaussian(data.gaussian_fit, observables, settings.dim)
    result = _result(data, settings, estimates, merit, consistency, notices + check_gaussian(data.moments) + more)
    return replace(result, gaussian=data.gaussian_fit)


def _result(
    data: Dataset,
    settings: Settings,
    estimates: Estimates,
    merit: Mapping[str, Estimate],
    consistency: Consistency | None,
    notices: list[Notice],
) -> Result:
    """Step 7, and all else that the methods' results have in common."""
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
        warnings=distinct(_pointing_to_gaussian(notices) if data.moments and data.moments.is_gaussian else notices),
        histogram=plot_histogram(data.design),
        settings=settings,
        inputs=data.inputs,
        consistency=consistency,
        merit={**merit, **squeezing_merit(data.gaussian_fit)},
        noise=data.moments.noise if data.moments else None,
        efficiency_error=data.info.efficiency_error,
        labels=data.info.labels,
    )


def _pointing_to_gaussian(notices: list[Notice]) -> Iterable[Notice]:
    advice = " These samples pass as a Gaussian state, so reconstruct --method gaussian needs no more phases."
    return (replace(each, message=each.message + advice * (each.code == "too-few-phases")) for each in notices)


def _check_brightness(data: Dataset, limit: int) -> list[Notice]:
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


def _optimiser(plain: Averager, settings: Settings) -> Optimiser | None:
    """Nothing for `reconstruct`, the paper's procedure for a named family and M, and otherwise cross-fitting."""
    if settings.method != "adaptive":
        return None
    if settings.family != "auto" and settings.count is not None:
        return InSampleFit(plain.grid, settings.family, settings.count)
    return CrossFit(plain.grid, settings.family, settings.count)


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


_DESCRIBED_RANGES = 12
"""Ranges of a continuous phase for which a description gives the mean and the variance."""


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the samples look like, and what is wrong with them."""
    data = read_dataset(sources, joint_info(sources, Settings()), CellSizes(), "auto", runner)
    design = data.design
    consistency, notices = diagnose(data, data.averager())
    summary = design.summary
    if not data.has_phases and sources[0].monitors:  # Its mean and variance are meant to change.
        summary = f"not known yet; `qhtcli track` finds them with the {' and the '.join(sources[0].monitors)}"
        notices = [notice for notice in notices if notice.code != "drift" or notice in data.info.warnings]
    rows = design.rows if design.phase_count else design.rows.binned(_DESCRIBED_RANGES)
    sums, squares = design.tally.moments
    means = rows.mean(rows.signs * sums / rows.cell_counts)
    variances = (rows.mean(squares / rows.cell_counts) - means**2) * rows.counts / np.maximum(rows.counts - 1, 1)
    return Description(
        samples=design.tally.size,
        vacuum_variance=data.vacuum_variance,
        phase_design=design.name,
        phase_summary=summary,
        phases=rows.phases if data.has_phases else None,
        counts=rows.counts.astype(np.int64),
        means=means,
        variances=np.maximum(variances, 0),
        histogram=plot_histogram(design),
        consistency=consistency,
        warnings=distinct(notices),
        info=data.info,
        noise=data.moments.noise if data.moments else None,
    )
