import numpy as np
import pytest
from scipy.special import dawsn

from qhtcli.core.errors import QhtError
from qhtcli.physics.loss import apply_loss
from qhtcli.physics.quadratures.patterns import PatternFunctions
from qhtcli.physics.quadratures.wavefunctions import wavefunctions
from tests.reference import VALUES


@pytest.mark.parametrize("row", VALUES["pattern_functions"], ids=lambda row: "{n},{m},{x},{efficiency}".format(**row))
@pytest.mark.parametrize("spare", [1, 30])
def test_reference_values(row, spare):
    patterns = PatternFunctions(row["n"] + spare, np.array([row["x"]]), row["efficiency"])
    assert patterns.diagonal(row["n"] - row["m"])[row["m"], 0] == pytest.approx(row["f"], rel=1e-8)


def test_the_vacuum_element_is_its_closed_form_far_into_the_tails():
    x = np.array([0, 0.7, -3, 11.9, -12.2, 40, -300])
    exact = 2 - 4 * np.sqrt(2) * x * dawsn(np.sqrt(2) * x)
    np.testing.assert_allclose(PatternFunctions(1, x).diagonal(0)[0], exact, rtol=1e-8)


def test_an_outlier_gets_the_power_law():
    assert PatternFunctions(8, np.array([-1e8])).diagonal(0)[:, 0] == pytest.approx(-0.5e-16, rel=1e-9)


@pytest.mark.parametrize(("dim", "efficiency"), [(6, 1), (40, 1), (6, 0.7)])
def test_the_two_paths_of_integration_agree(dim, efficiency):
    """A larger dimension moves the switch outwards, so the same x is reached by the other path."""
    x = np.array([-1, 1]) * (3 * np.sqrt(dim) + 15) / np.sqrt(2 / efficiency)
    far, near = PatternFunctions(dim, x, efficiency), PatternFunctions(2 * dim, x, efficiency)
    for d in (0, 1, 2, 5):
        np.testing.assert_allclose(far.diagonal(d), near.diagonal(d)[: dim - d], rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("efficiency", [1, 0.75])
@pytest.mark.parametrize("d", [0, 1, 2, 3])
def test_each_picks_its_own_element_out_of_the_detected_distribution(d, efficiency):
    dim, x = 8, np.arange(-700, 701) / 100
    psi = wavefunctions(dim, x)
    patterns = PatternFunctions(dim, x, efficiency).diagonal(d)
    for m in range(dim - d):
        unit = np.zeros((dim, dim), complex)
        unit[m + d, m] = 1
        density = np.einsum("nm,nx,mx->x", apply_loss(unit, efficiency).real, psi, psi)
        np.testing.assert_allclose(patterns @ density / 100, np.arange(dim - d) == m, atol=1e-9)


def test_half_efficiency_is_refused_with_the_way_out():
    with pytest.raises(QhtError, match="--method maxlik"):
        PatternFunctions(2, np.zeros(1), 0.5)
