import numpy as np
import pytest

from qhtcli.homodyne.diagnostics.offset import fit_offset

ALPHA = 1 + 0.5j


def draw(rng, phi, offset):
    """A displaced squeezed state, whose variance changes sixteenfold with the phase."""
    spread = 0.5 * np.sqrt(4 * np.cos(phi - 0.4) ** 2 + np.sin(phi - 0.4) ** 2 / 4)
    return offset + (ALPHA * np.exp(-1j * phi)).real + spread * rng.standard_normal(len(phi))


def fit_rows(x, phi):
    phases, row = np.unique(phi, return_inverse=True)
    return fit_offset(phases, np.bincount(row), np.bincount(row, x), np.bincount(row, x**2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "phi",
    [
        np.linspace(0, np.pi, 200),
        np.linspace(0, 2 * np.pi, 2500),
        np.repeat(np.arange(6) * np.pi / 6, [100, 900, 500, 30, 700, 400]),
        np.repeat([0, np.pi], 100),
    ],
    ids=["one sample a row", "weighted", "uneven counts", "two opposite phases"],
)
def test_the_error_matches_the_scatter(phi):
    rng, runs = np.random.default_rng(1), 300
    fits = [fit_rows(draw(rng, phi, 0.3), phi) for _ in range(runs)]
    pulls = np.array([(fit.value - 0.3) / fit.error for fit in fits])
    assert abs(pulls.mean()) < 4 / np.sqrt(runs)
    assert abs(pulls.std() - 1) < 4 / np.sqrt(2 * runs)


@pytest.mark.parametrize("phases", [[0.3], [0, np.pi / 2], [0.1, 0.1 + 2 * np.pi, 1.0]])
def test_too_few_phases_cannot_tell_an_offset_from_a_displacement(phases):
    phi = np.repeat(phases, 100)
    assert fit_rows(draw(np.random.default_rng(2), phi, 0.3), phi) is None


def test_a_lone_sample_that_decides_the_fit_gives_no_offset():
    phi = np.repeat([0.0, 1.0, 2.0], [100, 100, 1])
    assert fit_rows(draw(np.random.default_rng(2), phi, 0.3), phi) is None


def test_without_phases_the_offset_is_the_mean_and_empty_rows_are_ignored():
    x = np.random.default_rng(3).normal(0.2, 1, 1000)
    fit = fit_offset(None, np.array([1000, 0]), np.array([x.sum(), 0]), np.array([x @ x, 0]))
    assert fit.value == pytest.approx(x.mean())
    assert fit.error == pytest.approx(x.std(ddof=1) / np.sqrt(1000), rel=1e-3)
