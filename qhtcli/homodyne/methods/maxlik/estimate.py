"""Maximum likelihood on homodyne data: the general reconstruction, less what the measured phases leave open."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimates, Histogram, Likelihood
from qhtcli.fitting.error_bars import merit_estimates
from qhtcli.fitting.experiment import Experiment
from qhtcli.fitting.heavy_loss import dimension_with_tail, with_rivals
from qhtcli.fitting.reconstruction import reconstruct
from qhtcli.homodyne.methods.maxlik import checks
from qhtcli.homodyne.methods.maxlik.cells import ceiling, coarsen
from qhtcli.homodyne.methods.maxlik.resampling import RankedExcerpt
from qhtcli.physics.gaussian import Gaussian
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, Observable


def estimate_maxlik(
    histogram: Histogram,
    observables: Sequence[Observable],
    *,
    dim: int | None = None,
    efficiency: float = 1.0,
    bootstrap: int | None = None,
    seed: int = 0,
    scale_error: float = 0.0,
    offset_error: float = 0.0,
    efficiency_error: float = 0.0,
    correlation: float = 0.0,
    enough_phases: int = 0,
    excerpt: RankedExcerpt | None = None,
    gaussian: Gaussian | None = None,
    may_be_gaussian: bool = False,
    runner: Runner = SERIAL,
) -> tuple[Estimates, Likelihood, list[Notice]]:
    """The state before the loss that maximises L = Σ n·log Tr(ρΠ) over the cells of `histogram`, with its errors.

    dim, bootstrap: the dimension and the number of replicas, or None to choose them from the data.
    scale_error, offset_error, efficiency_error: of the calibration. The replicas carry them into every error bar.
    correlation: of the errors of the scale and of the efficiency.
    enough_phases: how many phases to advise, if these are too few.
    excerpt: of correlated samples, by the rows of the histogram.
    gaussian, may_be_gaussian: the Gaussian state that has the samples' moments, and whether they pass as its samples.
    """
    errors = scale_error, offset_error, efficiency_error
    experiment = Experiment(
        cells=lambda most: replace(
            coarsen(histogram, most, efficiency, excerpt), errors=errors, correlation=correlation
        ),
        ceiling=ceiling(histogram, efficiency),
        variable="x",
        vacuum_variance="1/4",
        past_limit="use --method kernel --dim 0 for the observables alone",
        calibration_size=len(errors),
    )
    is_lossy = _is_heavy_loss(efficiency, gaussian if may_be_gaussian else None)
    if is_lossy and dim is None:
        noise = 1 / (efficiency * np.sqrt(histogram.counts.sum()))
        dim = dimension_with_tail(experiment, noise, gaussian if may_be_gaussian else None, runner.progress)
    found = reconstruct(experiment, dim, bootstrap, seed, runner)
    found = with_rivals(found, gaussian, may_be_gaussian) if is_lossy else found
    fit, likelihood = found.fit, found.likelihood

    phases, has_phases = checks.phase_count(histogram), histogram.phases is not None
    too_few = list(checks.too_few_phases(found.data, fit, phases, enough_phases))
    determined = {each.name: checks.is_determined(each, histogram, fit.dim) for each in observables}
    missing = _missing(determined, has_phases, phases if too_few and fit.dim > phases else None)
    notices = [*found.truncation, *too_few, *checks.unresolved(missing, phases), *found.convergence]

    # P phases measure the diagonals |n − m| < P, and data without phases only the main one.
    unmeasured = abs(fit.levels - fit.levels[:, None]) >= (phases if has_phases else 1)
    rho = found.matrix(unmeasured, bounded=has_phases and not too_few)
    # Five standard errors of ⟨n⟩ on the vacuum.
    least_photons = 5 * np.sqrt(0.5 * found.data.widening / found.data.samples) / efficiency
    values = {each.name: found.observable(each, least_photons, determined[each.name]) for each in observables}
    return Estimates(rho, values), replace(likelihood, merit=merit_estimates(fit.rho, likelihood)), notices


def _is_heavy_loss(efficiency: float, gaussian: Gaussian | None) -> bool:
    """Whether the replicas alone would understate the errors.

    They do from η = 1/2 down, where the kernels of ρ cease to exist. For a `gaussian` state as mixed as thermal light
    with half a photon or more, they do so already at a loss of 15%.
    """
    is_hot = gaussian is not None and np.linalg.det(4 * gaussian.covariance) > 4
    return efficiency <= (0.85 if is_hot else 0.5)


def _missing(determined: dict[str, bool], has_phases: bool, first_diagonal: float | None) -> list[str]:
    """What to name as unresolved. For data without phases that leaves out x, p and a, which nobody asked for."""
    unasked = () if has_phases else DEFAULT_OBSERVABLES
    names = [name for name, known in determined.items() if not known and name not in unasked]
    if first_diagonal is not None:
        names.append(f"the elements with |n − m| ≥ {first_diagonal}, which get no error bar")
    return names
