"""What a likelihood fit of one mode needs behind a heavy loss, or an amplifier's noise, which is the same thing.

The samples then show only the low moments of the state. Many states are about equally likely, and the fit is one of
them on the edge of the positive matrices, in too few levels and too pure. Its replicas hardly leave that edge, so by
themselves they would give errors that are far too small.
"""

from dataclasses import replace

import numpy as np

from qhtcli.core.mapping import Progress
from qhtcli.fitting.dimension import fitting_dimension
from qhtcli.fitting.experiment import Experiment
from qhtcli.fitting.likelihood import Objective
from qhtcli.fitting.reconstruction import Reconstruction
from qhtcli.fitting.solver import MAX_ITERATIONS, TOLERANCE, descend
from qhtcli.physics.gaussian import Gaussian

_NOISE_TAIL, _REAL_TAIL = 0.5, 1.2
"""The population that noise alone puts past the needed dimension, in errors of ⟨n⟩: usually, and hardly ever."""

_MARGINS = {False: (0.5, 0.5), True: (6, 1.5)}
"""The log-likelihood that the two rivals may lack. It is that of one error, or if the samples look Gaussian and so show
little, what the truth lacks beside a fit of the noise. Both were set by the coverage in simulations."""


def dimension_with_tail(experiment: Experiment, noise: float, gaussian: Gaussian | None, progress: Progress) -> int:
    """That which the likelihood needs, or more if the fit at the ceiling or the `gaussian` state has a tail past it.

    A long tail such as thermal light's is nearly as likely when it is pressed into fewer levels, which would bias all
    of ρ. `noise` is about the error of ⟨n⟩.
    """
    dim, at_ceiling = fitting_dimension(experiment, progress)
    most = experiment.max_dim
    tails = [at_ceiling.populations_from(n).sum() / noise for n in range(dim, most + 1)]
    dim += sum(tail > _NOISE_TAIL for tail in tails) if tails[0] > _REAL_TAIL else 0
    photons = np.arange(2 * most) * (gaussian.populations(2 * most) if gaussian else 0)
    return min(max(dim, int(np.sum(np.cumsum(photons[::-1]) > noise))), most)


def with_rivals(found: Reconstruction, gaussian: Gaussian | None, may_be_gaussian: bool) -> Reconstruction:
    """`found` with two states that are as likely as the fit. No error is then less than its range among the three.

    The likelihood is climbed from two extremes with the measured ⟨n⟩. One has the most entropy: the `gaussian` state
    with the measured moments, or without one a thermal state. The other is the mixture of the two nearest Fock states.
    """
    fit, data, levels = found.fit, found.data, found.fit.levels
    if not len(found.likelihood.replicas):
        return found
    model, photons = data.model(fit.dim), levels @ fit.populations_from(0)
    broad = (
        gaussian.density_matrix(fit.dim) if gaussian else np.diag((photons / (1 + photons)) ** levels) / (1 + photons)
    )
    narrow = np.diag((1 - abs(levels - photons)).clip(0))

    def climbed(start: np.ndarray, margin: float) -> np.ndarray:
        start = start + fit.rho / 100  # No solver can raise a zero eigenvalue.
        climb = Objective(model, data.counts, start / start.trace())
        goal = fit.log_likelihood - margin * data.widening
        descend(climb, TOLERANCE, MAX_ITERATIONS, is_done=lambda steps, reached, bound: reached > goal)
        return climb.fit(0).rho

    rivals = np.array([fit.rho, *map(climbed, (broad, narrow), _MARGINS[may_be_gaussian])])
    return replace(found, likelihood=replace(found.likelihood, rivals=rivals))
