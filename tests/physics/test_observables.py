import cmath
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.quadratures.null_functions import members
from qhtcli.physics.state_names import parse_state

ALPHA = 1 + 0.5j


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n", 1.25),
        ("a", ALPHA),
        ("x", 1),
        ("p", 0.5),
        ("g2", 1),
        ("x:phase=30deg", (ALPHA * cmath.exp(-1j * np.pi / 6)).real),
        ("variance:phase=0.3", 0.25),
        ("moment:2,1", ALPHA.conjugate() ** 2 * ALPHA),
        ("fidelity:coherent:alpha=1j", np.exp(-(abs(ALPHA - 1j) ** 2))),
        ("operator:lower.npy", ALPHA),
    ],
)
def test_closed_forms_on_a_coherent_state(name, value):
    observable = parse_observable(name, lambda path: np.diag(np.sqrt(np.arange(1, 40)), 1))
    assert observable.expectation(parse_state("coherent:alpha=1+0.5j").density_matrix(40)) == pytest.approx(value)
    assert observable.is_complex == isinstance(value, complex)


def test_squeezing_is_least_at_its_angle():
    rho = parse_state("squeezed:r=0.5,angle=30deg,alpha=1j").density_matrix(80)
    assert parse_observable("variance:phase=30deg").expectation(rho) == pytest.approx(np.exp(-1) / 4)


@pytest.mark.parametrize("name", ["g2", "variance:phase=1"])
def test_the_gradient_is_the_formulas(name):
    formula, point = parse_observable(name).formula, np.array([0.7, 1.9])
    numeric = [(formula(point + step)[0] - formula(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert formula(point)[1] == pytest.approx(numeric)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("q", "not an observable"),
        ("n:1", "not an observable"),
        ("variance", "needs a phase"),
        ("x:30deg", "needs a phase"),
        ("moment:2", "two whole numbers"),
        ("moment:-1,1", "two whole numbers"),
        ("moment:11,10", "the limit is 20"),
        ("fidelity:thermal:nbar=1", "pure state"),
        ("fidelity:fock:n=500", "past dimension 200"),
        ("operator:", "needs a path"),
    ],
)
def test_bad_names_are_usage_errors(name, cause):
    with pytest.raises(OptionError, match=cause):
        parse_observable(name)


@pytest.mark.parametrize(
    "array", [np.ones(3), np.ones((2, 3)), np.full((2, 2), np.nan), np.eye(300), np.array([["a"]])]
)
def test_bad_operators_name_their_file(array):
    with pytest.raises(QhtError, match=r"^a\.npy: "):
        parse_observable("operator:a.npy", lambda path: array)


WORDS = ["x", "variance", "moment", "fidelity", "operator", "fock", "cat", "phase", "n", "alpha", "deg", "1e999", "nan"]


@pytest.mark.slow
@settings(derandomize=True, database=None, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from([*WORDS, *"::==,,012-. "]) | st.text(max_size=2), max_size=8).map("".join))
def test_any_name_gives_an_observable_or_our_own_error(name):
    with suppress(QhtError):
        assert parse_observable(name).name == name


def test_the_families_in_order():
    assert members("I", 3) == [(0, 0), (1, 0), (2, 0)]
    assert members("II", 3) == [(0, 0), (0, 1), (0, 2)]
    assert members("III", 7) == [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0)]
