"""Behind a heavy loss a homodyne fit is far too pure, and its error bars must say so."""

import numpy as np
import pytest

import qhtcli

RUNS = 5


def squeezed_purity(db, loss):
    """1/√(V₋·V₊), with the variances over the vacuum's."""
    return np.prod([(1 - loss) * 10 ** (sign * db / 10) + loss for sign in (-1, 1)]) ** -0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("state", "efficiency", "purity"),
    [
        ("thermal:nbar=1", 0.1, 1 / 3),
        ("thermal:nbar=1", 0.65, 1 / 3),
        ("squeezed:db=6,loss=0.3,angle=0.4", 0.15, squeezed_purity(6, 0.3)),
    ],
)
def test_the_purity_is_within_its_errors(state, efficiency, purity):
    """Replicas alone leave it over four errors off. True errors exceed 2.2 in the rms of five runs once in 5000."""
    pulls = []
    for seed in range(RUNS):
        samples = qhtcli.simulate(state, 100_000, phases=24, efficiency=efficiency, seed=seed)
        found = qhtcli.reconstruct(samples, method="maxlik", bootstrap=10).merit["purity"]
        pulls.append((found.value - purity) / found.error)
    assert 0.3 < np.sqrt(np.mean(np.square(pulls))) < 2.2
