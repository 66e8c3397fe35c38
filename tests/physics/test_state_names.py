import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.physics.angles import parse_angle
from qhtcli.physics.state_names import parse_state
from qhtcli.physics.states import Cat, Fock, Squeezed, Thermal

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
numbers = st.one_of(st.floats().map(repr), st.complex_numbers().map(repr), st.integers().map(str), st.text(max_size=5))
parameters = st.tuples(st.sampled_from(["alpha", "nbar", "r", "db", "angle", "n", "parity"]), numbers).map("=".join)
kinds = st.sampled_from(["vacuum", "coherent", "squeezed", "fock", "cat", "thermal", "file"])
names = st.tuples(kinds, st.lists(parameters, max_size=2).map(",".join)).map(":".join)


@pytest.mark.parametrize(
    ("text", "radians"), [("0.5", 0.5), ("-90deg", -math.pi / 2), (" 180 °", math.pi), ("2RAD", 2)]
)
def test_angles(text, radians):
    assert parse_angle(text) == radians


@pytest.mark.parametrize("text", ["", "deg", "nan", "infdeg", "1e11", "30degdeg", "1+2j"])
def test_bad_angles(text):
    with pytest.raises(OptionError, match="angle"):
        parse_angle(text)


@seeded
@given(numbers, st.sampled_from(["", "deg", "rad"]))
def test_any_angle_is_finite_or_refused(number, unit):
    with contextlib.suppress(OptionError):
        assert math.isfinite(parse_angle(number + unit))


@pytest.mark.parametrize(
    ("text", "state"),
    [
        ("vacuum", Squeezed()),
        ("coherent:alpha=1+0.5j", Squeezed(1 + 0.5j)),
        ("Coherent: alpha = 1 - 0.5i", Squeezed(1 - 0.5j)),
        ("squeezed:nbar=4", Squeezed(0, math.asinh(2), math.pi / 2)),
        ("squeezed:r=0.3,angle=0.1,alpha=2j", Squeezed(2j, 0.3, 0.1)),
        ("squeezed:db=20,angle=0deg", Squeezed(0, math.log(10), 0)),
        ("fock:n=200", Fock(200)),
        ("cat:alpha=2", Cat(2)),
        ("cat:alpha=2,parity=odd", Cat(2, odd=True)),
        ("thermal:nbar=2", Thermal(2)),
    ],
)
def test_names(text, state):
    np.testing.assert_allclose(parse_state(text).density_matrix(201), state.density_matrix(201), atol=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("laser", "not a state"),
        ("vacuum:n=1", "not one of its parameters"),
        ("coherent", "alpha is missing"),
        ("coherent:1", "key=value"),
        ("coherent:alpha=1,alpha=2", "twice"),
        ("coherent:alpha=nan", "complex number"),
        ("coherent:alpha=1 2", "complex number"),
        ("squeezed:r=1,db=3", "exactly one"),
        ("squeezed:db=-3", "from 0"),
        ("fock:n=1.5", "whole number"),
        ("fock:n=1000000", "to 999"),
        ("cat:alpha=0,parity=odd", "does not exist"),
        ("cat:alpha=1,parity=1", "even or odd"),
        ("file:", "needs a path"),
    ],
)
def test_bad_names_give_the_cause(text, cause):
    with pytest.raises(OptionError, match=cause):
        parse_state(text)


def test_a_bad_file_is_named_and_is_not_bad_usage():
    with pytest.raises(QhtError, match=r"Rho\.npy: .* trace 2") as caught:
        parse_state("file:Rho.npy", lambda path: np.eye(2))
    assert not isinstance(caught.value, OptionError)


@pytest.mark.slow
@seeded
@given(st.one_of(names, st.text()))
def test_any_text_is_a_normalised_state_or_refused(text):
    with contextlib.suppress(OptionError):
        state = parse_state(text)
        assert np.isfinite(state.density_matrix(5)).all()
        assert state.populations(state.dim).sum() == pytest.approx(1, abs=1e-9)
