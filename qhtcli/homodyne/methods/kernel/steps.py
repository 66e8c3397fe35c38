"""The steps of the kernel method, for `reconstruct` and `optimize`.

1. Choose the dimension, and count the samples in cells that are fine enough for it.
2. Build the kernel R of each element and observable (data/averaging/kernels.py).
3. For `optimize`, build A and b, and solve for the null functions to add (data/averaging/least_squares.py). By default
   each target's null functions are chosen by cross-fitting (cross_fit.py).
4. Average the kernels, which gives each value and its error bar (data/averaging/averages.py).
5. Warn where the state goes past the matrix, or past what the phases resolve (checks.py).
"""

from dataclasses import replace

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.reading import names
from qhtcli.core.result import MOST_BY_DEFAULT, Result, Settings
from qhtcli.fitting.gaussian import physical_state
from qhtcli.fitting.squeezing import extreme_variances, is_clearly_positive
from qhtcli.homodyne.data.averaging.averages import Averager
from qhtcli.homodyne.data.averaging.dimension import check_loss, choose_dimension, holds_state
from qhtcli.homodyne.data.averaging.least_squares import InSampleFit, Optimiser
from qhtcli.homodyne.data.dataset import Dataset
from qhtcli.homodyne.diagnostics.apparatus import diagnose
from qhtcli.homodyne.methods.common import Task, cell_sizes, check_brightness, make_result
from qhtcli.homodyne.methods.kernel.checks import check_phase_count, check_truncation, check_unresolved
from qhtcli.homodyne.methods.kernel.cross_fit import MOST_MEMBERS, CrossFit
from qhtcli.homodyne.methods.kernel.estimates import estimate
from qhtcli.homodyne.methods.kernel.merit import cut_parities, kernel_merit
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Matrix, Parity
from qhtcli.physics.quadratures.null_functions import members
from qhtcli.physics.quadratures.patterns import require_patterns


def average_kernels(task: Task, is_adaptive: bool) -> Result:
    """The result of plain kernels, or if `is_adaptive` of kernels with null functions added."""
    settings, observables, efficiency = task.settings, task.observables, task.info.efficiency
    _require_pattern_functions(task)
    harmonic = _named_harmonic(settings) if is_adaptive else 0
    data, state_dim, too_bright = _read(task, harmonic)
    dim = state_dim if settings.dim is None else settings.dim
    plain = data.averager(max(_largest_matrix(task, state_dim) - 1, harmonic))
    consistency, notices = diagnose(data, plain, observables)
    if _has_parity(observables) and holds_state(plain, state_dim, state_dim, efficiency):
        observables = cut_parities(observables, state_dim)

    averager = replace(plain, optimiser=_optimiser(plain, settings) if is_adaptive else None)
    # The fit of the moments stands for endlessly many null functions, so an -M that limits the choice rules it out.
    is_unlimited = settings.count is None or settings.count >= max(MOST_MEMBERS.values())
    moments = data.moments if is_adaptive and settings.family == "auto" and is_unlimited else None
    found = estimate(averager, dim, observables, efficiency, task.runner.progress, moments)
    notices += averager.optimiser.warnings if averager.optimiser else []
    merit = kernel_merit(averager, found.diagonals, dim, state_dim, efficiency, _gaussian_state(data)) if dim else {}

    top = data.detected_dim
    if dim:
        notices += check_truncation(plain, dim, efficiency, top) + check_loss(plain, found.best.rho, efficiency)
    elif settings.dim is None:
        notices += too_bright
    if resolved_dim := top if _operator_dim(observables) else dim:
        notices += check_phase_count(plain, resolved_dim, data.design.is_even, top, data.phases_to_record)
    notices += check_unresolved(data.design, plain.grid.phase_weights, found, settings.observables)
    result = make_result(data, settings, found.best, merit, consistency, notices)
    return replace(result, plain=found.plain, coefficients=found.coefficients)


def _require_pattern_functions(task: Task) -> None:
    """All but the moments need them, and they exist only above an efficiency of 1/2."""
    if task.settings.dim != 0 or not all(observable.is_unbounded for observable in task.observables):
        try:
            require_patterns(task.info.efficiency)
        except QhtError as error:
            raise QhtError(f"{names(task.sources)}: {error}") from None


def _read(task: Task, harmonic: int) -> tuple[Dataset, int, list[Notice]]:
    """The data, the dimension that holds the state, and the warning if the state is too bright for any matrix.

    The dimension is 0 then, and also if nothing needs it. Parity does, whatever --dim says.
    """
    efficiency = task.info.efficiency
    data = task.read(cell_sizes(_largest_matrix(task, 0), efficiency, harmonic))
    too_bright = check_brightness(data, MOST_BY_DEFAULT)
    is_needed = (task.settings.dim != 0 or _has_parity(task.observables)) and not too_bright
    state_dim = choose_dimension(data.averager(), data.detected_dim, efficiency) if is_needed else 0
    largest = _largest_matrix(task, state_dim)
    if not data.design.tally.cell_sizes.covers(cell_sizes(largest, efficiency)):
        del data  # That dimension has kernels too fine for the cells: read again.
        data = task.read(cell_sizes(largest, efficiency, harmonic))
    return data, state_dim, too_bright


def _largest_matrix(task: Task, state_dim: int) -> int:
    """The greatest dimension among ρ and the observables, if the state ends at `state_dim`."""
    follows_state = task.settings.dim is None or _has_parity(task.observables)
    return max(task.settings.dim or 0, _operator_dim(task.observables), state_dim if follows_state else 0)


def _has_parity(observables: list[Observable]) -> bool:
    return any(isinstance(observable.operators[0], Parity) for observable in observables)


def _operator_dim(observables: list[Observable]) -> int:
    """The largest dimension among the observables that are given as matrices, or 0 if there are none."""
    operators = (operator for observable in observables for operator in observable.operators)
    return max((len(operator.elements) for operator in operators if isinstance(operator, Matrix)), default=0)


def _optimiser(plain: Averager, settings: Settings) -> Optimiser:
    """The paper's procedure for a named family and M, and otherwise cross-fitting."""
    if settings.family != "auto" and settings.count is not None:
        return InSampleFit(plain.grid, settings.family, settings.count)
    return CrossFit(plain.grid, settings.family, settings.count)


def _named_harmonic(settings: Settings) -> int:
    """The highest harmonic among the null functions that were asked for by name and number."""
    count = settings.count if settings.family != "auto" else None
    return max((member.harmonic for member in members(settings.family, count or 0)), default=0)


def _gaussian_state(data: Dataset) -> Gaussian | None:
    """The state before the loss, if the samples pass as Gaussian and determine its least variance."""
    fit = data.gaussian_fit
    if fit and data.is_gaussian and is_clearly_positive(extreme_variances(fit)[0]):
        return physical_state(fit)
    return None
