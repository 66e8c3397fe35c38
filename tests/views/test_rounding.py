from decimal import Decimal
from math import inf, nan

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qhtcli.core.rounding import rounded


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.322712, 0.006184, "1.3227 ± 0.0062"),
        (0.5, 0.0996, "0.50 ± 0.10"),
        (-0.00001, 0.004, "0.0000 ± 0.0040"),
        (-12.345, 1.26, "-12.3 ± 1.3"),
        (12345.6, 234, "12350 ± 230"),
        (3, 1500, "0 ± 1500"),
        (1.234e-9, 5.6e-11, "1.234e-09 ± 0.056e-09"),
        (-1.234e12, 5.6e12, "-1.2e+12 ± 5.6e+12"),
        (1.0, 0.0, "1 ± 0"),
        (0.123456789, nan, "0.12346 ± unknown"),
        (12345.0, inf, "12345 ± unknown"),
        (nan, 0.1, "undetermined"),
    ],
)
def test_two_digits_of_the_error_set_the_last_place(value, error, text):
    assert str(rounded(value, error)) == text


@pytest.mark.slow
@settings(derandomize=True, database=None, max_examples=300)
@given(st.floats(-1e6, 1e6), st.floats(1, 10), st.integers(-250, 250))
def test_rounding_moves_neither_number_by_more_than_a_twentieth_of_the_error(sigmas, mantissa, exponent):
    error = mantissa * 10.0**exponent
    shown = rounded(sigmas * error, error)
    assert float(shown.value) == pytest.approx(sigmas * error, rel=0, abs=0.0501 * error)
    assert float(shown.error) == pytest.approx(error, rel=0.0501, abs=0)
    assert Decimal(shown.value).as_tuple().exponent == Decimal(shown.error).as_tuple().exponent


@settings(derandomize=True, database=None, max_examples=300)
@given(st.floats(), st.floats(min_value=0) | st.just(nan))
def test_any_two_floats_give_a_text(value, error):
    text = str(rounded(value, error))
    assert "nan" not in text
    assert "inf" not in text
