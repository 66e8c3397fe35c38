"""Histograms drawn from the exact distribution, by plain quadrature and without the model under test."""

from functools import lru_cache

import numpy as np

from qhtcli.core.result import Histogram
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.state_names import parse_state

STEP = 1 / 64
X = (np.arange(-704, 704) + 0.5) * STEP
NODES = np.array([-0.5, 0.5]) / np.sqrt(3)  # Of the two-point Gauss rule on a unit interval.


@lru_cache
def _distribution(name, phases, efficiency):
    state = parse_state(name)
    rho = state.density_matrix(state.dim)
    if phases == "none":
        centres, width = None, 0
    elif phases == "random":
        centres, width = (np.arange(128) + 0.5) * np.pi / 128, np.pi / 128
    else:
        centres, width = np.array(phases) if isinstance(phases, tuple) else np.arange(phases) * np.pi / phases, 0
    rows = [centres + node * width for node in NODES] if width else [centres]
    density = sum(quadrature_density(rho, X + node * STEP, row, efficiency) for node in NODES for row in rows).clip(0)
    return density / density.sum(), centres, width


def draw(name, samples, phases="random", efficiency=1.0, seed=1):
    """`phases` is a number of equal steps, a tuple of angles, "random" or "none". No `seed` gives no noise."""
    probabilities, centres, width = _distribution(name, phases, efficiency)
    if seed is None:
        counts = np.rint(samples * probabilities).astype(int)
    else:
        counts = np.random.default_rng(seed).multinomial(samples, probabilities.ravel()).reshape(-1, len(X))
    used = counts.any(axis=1)
    ones = np.ones(used.sum())
    return Histogram(counts[used], X, STEP, None if centres is None else centres[used], width / 12**0.5 * ones, ones)
