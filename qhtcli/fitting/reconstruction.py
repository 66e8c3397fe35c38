"""Maximum likelihood for any measurement: choose the dimension, fit ρ, fit replicas, read off errors, and warn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import nan

import numpy as np

from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Likelihood, MatrixEstimate
from qhtcli.fitting.dimension import SIGNIFICANT, fittable, fitting_dimension, noise_gain, rough_fit
from qhtcli.fitting.error_bars import observable_estimate, replica_error
from qhtcli.fitting.experiment import Cells, Experiment
from qhtcli.fitting.likelihood import StateFit
from qhtcli.fitting.replicas import Bootstrap, check_replicas, default_replicas
from qhtcli.fitting.solver import TOLERANCE, WIDE, maximise
from qhtcli.physics.observables import Observable

_LATE_BOUND = 10 * TOLERANCE
_MOST_LATE = 0.1
"""A replica that stops more than 1 short of its maximum is off by an error bar. One in ten such do no harm."""


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """A fit with its replicas, and the warnings that it needs a larger dimension or stopped short of the maximum."""

    data: Cells
    """The counts that were fitted, without outliers."""
    fit: StateFit
    likelihood: Likelihood
    """Its `merit` is empty, since the figures of merit depend on the number of modes."""
    truncation: list[Notice]
    convergence: list[Notice]

    def matrix(self, unmeasured: np.ndarray | bool = False, bounded: bool = True) -> MatrixEstimate:
        """ρ with the error of each element.

        No error is below 1/N, the weight of one sample: a level that the fit and its replicas leave empty may hold it.

        The replicas understate the error of the elements that the mask `unmeasured` picks. These keep their values, for
        ρ to be a state. If they are `bounded`, their error is at least the √(ρ_nn·ρ_mm) that positivity allows them,
        and otherwise they have none.
        """
        rho = self.fit.rho
        populations = np.diagonal(rho).real
        allowed = np.sqrt(np.outer(populations, populations)) if bounded else nan
        floor = np.maximum(np.where(unmeasured, allowed, 0), self.data.widening / self.data.samples)
        real, imag = (replica_error(part, self.likelihood) for part in (np.real, np.imag))
        return MatrixEstimate(rho, np.maximum(real, floor), np.maximum(imag, floor * (1 - np.eye(len(rho)))))

    def observable(self, observable: Observable, least_denominator: float, determined: bool = True) -> Estimate:
        """An observable of one mode. NaN unless `determined`, and for a ratio with a smaller denominator than given."""
        rho, denominator = self.fit.rho, observable.operators[0]
        if determined and not (observable.is_ratio and abs(denominator.expectation(rho)) < least_denominator):
            return observable_estimate(observable, rho, self.likelihood)
        if observable.is_complex:
            return Estimate(complex(nan, nan), nan, nan, nan, nan, quadrature_power=observable.quadrature_power)
        return Estimate(nan, nan, quadrature_power=observable.quadrature_power)


def reconstruct(
    experiment: Experiment, dim: int | None = None, bootstrap: int | None = None, seed: int = 0, runner: Runner = SERIAL
) -> Reconstruction:
    """The state that maximises L = Σ n·log Tr(ρΠ) over the cells of `experiment`, with its replicas.

    dim, bootstrap: the dimension of each mode and the number of replicas, or None to choose them from the data.
    """
    at_ceiling = None
    if dim is None:
        dim, at_ceiling = fitting_dimension(experiment, runner.progress)
    larger = min(max(dim, experiment.ceiling), 2 * dim + 8)  # A fit in this dimension shows whether `dim` is too small.
    everything = experiment.cells(larger)
    data = fittable(experiment, everything, dim)
    model = data.model(dim)
    size = len(model.levels)
    check_replicas(bootstrap, dim, size)
    fit = maximise(model, data.counts, at_ceiling if size > WIDE else None, progress=runner.progress)
    truncation = list(_outliers(experiment, everything, dim, everything.samples - data.samples))
    if larger > dim and (at_ceiling is None or dim == experiment.max_dim):  # A chosen dimension has passed already.
        truncation += _truncation(experiment, data, fit, rough_fit(data, larger, fit))

    count = default_replicas(fit) if bootstrap is None else bootstrap
    simulation = Bootstrap(data, fit, experiment.calibration_size, seed)
    drawn_from, fits = simulation.run(count, runner)
    replicas = np.array([each.rho for each in fits], complex).reshape(-1, size, size)
    likelihood = Likelihood(fit.bound, fit.iterations, replicas, {}, drawn_from)
    return Reconstruction(data, fit, likelihood, truncation, list(_not_converged(fit, fits)))


def _outliers(experiment: Experiment, everything: Cells, dim: int, left_out: int) -> Iterator[Notice]:
    """Warn of the samples that were `left_out` because no state of dimension `dim` could give them."""
    if left_out:
        distances, symbol = everything.outliers(dim), experiment.variable
        span = dict.fromkeys(f"{distance:.3g}" for distance in (distances.min(), distances.max()))
        yield Notice(
            "truncation",
            f"The fit leaves out {left_out:,} of the samples, at |{symbol}| = {' to '.join(span)} (vacuum variance "
            f"{experiment.vacuum_variance}), which no state of dimension {dim} could give. If they are glitches, "
            f"remove them from the data. If not, check the scale of {symbol}, and {_more_room(experiment, dim)}.",
        )


def _truncation(experiment: Experiment, data: Cells, fit: StateFit, larger: StateFit) -> Iterator[Notice]:
    """Warn if a fit in a `larger` dimension is significantly more likely."""
    tail = larger.populations_from(fit.dim).sum()
    # Data that fits no state gains from any new freedom, but does not put whole samples into the new levels.
    gain = larger.log_likelihood - fit.log_likelihood
    if tail * data.samples > data.widening and gain > noise_gain(data, fit.dim, larger, SIGNIFICANT):
        yield Notice(
            "truncation",
            f"The state reaches past dimension {fit.dim}: a fit in dimension {larger.dim} puts a population of "
            f"{tail:.2g} there, and gains {gain:.0f} in log-likelihood. The "
            f"values are biased: {_more_room(experiment, fit.dim)}.",
        )


def _more_room(experiment: Experiment, dim: int) -> str:
    if dim < experiment.max_dim:
        return "raise --dim or leave it out"
    return f"as {experiment.max_dim} is the limit, {experiment.past_limit}"


def _not_converged(fit: StateFit, replicas: Sequence[StateFit]) -> Iterator[Notice]:
    """Warn if the fit, or too many of its replicas, stopped short of the maximum."""
    remedy = "A smaller --dim helps most; heavy loss and few phases make the likelihood flat."
    late = sum(not (each.has_settled or each.bound <= _LATE_BOUND) for each in replicas)
    if not fit.bound <= TOLERANCE:
        yield Notice(
            "not-converged",
            f"After {fit.iterations} iterations the log-likelihood may still be {fit.bound:.3g} below its maximum, "
            f"where the goal is {TOLERANCE}. {remedy}",
        )
    elif late > _MOST_LATE * len(replicas):
        yield Notice(
            "not-converged",
            f"{late} of {len(replicas)} bootstrap fits did not converge, so the error bars may be too small. {remedy}",
        )
