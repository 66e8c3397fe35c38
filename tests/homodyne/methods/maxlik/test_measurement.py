from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from qhtcli.homodyne.methods.maxlik.cells import BinnedData, coarsen
from qhtcli.physics.state_names import parse_state

X, STEP, PHASES = (np.arange(-80, 80) + 0.5) / 16, 1 / 16, np.array([0.2, 1.0, 2.9])
SIGN = np.array([1, -1, 0.5])


def cells(dim, efficiency):
    return BinnedData(np.ones((3, len(X))), X, STEP, SIGN, np.exp(-1j * np.outer(PHASES, np.arange(dim))), efficiency)


@pytest.mark.parametrize(("dim", "scale", "offset"), [(30, 1, 0), (31, 1.1, 0.2)])
def test_cells_of_a_lossy_coherent_state_are_differences_of_the_normal_distribution(dim, scale, offset):
    means = np.sqrt(0.7) * ((1 + 0.5j) * np.exp(-1j * PHASES)).real[:, None]

    def shifted(shift):
        upper, lower = (norm.cdf(scale * (X + half - shift), means, 0.5) for half in (STEP / 2, -STEP / 2))
        return upper - lower

    expected = (1 + SIGN[:, None]) / 2 * shifted(offset) + (1 - SIGN[:, None]) / 2 * shifted(-offset)
    rho = parse_state("coherent:alpha=1+0.5j").density_matrix(dim)
    np.testing.assert_allclose(cells(dim, 0.7).model(dim, scale, offset).probabilities(rho), expected, atol=1e-12)


@settings(derandomize=True, database=None, max_examples=20, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 9), st.floats(0.05, 1), st.sampled_from([0, 0.1]))
def test_the_operator_is_the_adjoint_and_each_row_is_complete(seed, dim, efficiency, offset):
    random = np.random.default_rng(seed)
    model = cells(dim, efficiency).model(dim, offset=offset)
    factor, weights = random.normal(size=(dim, dim, 2)) @ [1, 1j], random.normal(size=(3, len(X)))
    rho = factor @ factor.conj().T
    assert np.vdot(model.operator(weights), rho) == pytest.approx(np.vdot(weights, model.probabilities(rho)))
    np.testing.assert_allclose(model.operator(np.ones_like(weights)), 3 * np.eye(dim), atol=1e-8)


def test_merged_cells_keep_every_sample_and_the_exact_distribution(draw):
    histogram = draw("cat:alpha=1+1j", 10**14, efficiency=0.8, seed=None)
    merged = coarsen(histogram, 26, 0.8)
    assert merged.samples == histogram.counts.sum()
    assert merged.counts.size < histogram.counts.size / 6
    expected = merged.model(26).probabilities(parse_state("cat:alpha=1+1j").density_matrix(26))
    np.testing.assert_allclose(merged.counts / merged.counts.sum(axis=1, keepdims=True), expected, atol=1e-8)


def test_the_comb_of_a_digitiser_is_not_merged(draw):
    smooth = draw("vacuum", 10**5)
    comb = replace(smooth, counts=smooth.counts * (np.arange(len(smooth.x)) % 4 == 0))
    assert coarsen(comb, 4, 0.8).step == smooth.step == coarsen(smooth, 4, 0.8).step / 4
