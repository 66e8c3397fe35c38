import math

import pytest

from benchmarks.paper_exact import diagonal_gammas, direct_gammas, noise_ratios, squeezed_vacuum
from qhtcli.physics.states import Squeezed


def test_figure_1():
    assert direct_gammas(6, 30)[[0, 1, 2, 3, 5]] == pytest.approx([0.8212, 0.6799, 0.4796, 0.2992, 0.0837], abs=1e-4)
    assert diagonal_gammas(6, 18) == pytest.approx(direct_gammas(6, 18), abs=1e-3)


def test_noise_ratios_against_closed_forms():
    state, n = Squeezed(2 + 1j), 5
    assert noise_ratios(state, "n", 1) == pytest.approx((math.sqrt(2 + (n + 1 / n) / 2), math.sqrt(2 + 1 / (2 * n))))
    assert noise_ratios(state, "x", 1)[1] == pytest.approx(math.sqrt(2))
    assert noise_ratios(state, "a", 1)[1] == pytest.approx(1)
    assert noise_ratios(squeezed_vacuum(4), "n", 1) == pytest.approx((math.sqrt(1.7625), math.sqrt(1.5125)))
