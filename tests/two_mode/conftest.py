"""What the tests of two modes share."""

import numpy as np
import pytest

QUIETLY = pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
"""For tests that read the warnings from the result."""


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def codes(result):
    return {notice.code for notice in result.warnings}


def messages(result):
    return " ".join(notice.message for notice in result.warnings)


def deviations(result, exact):
    """By how many errors each figure misses its exact value."""
    return np.array([(result.merit[key].value - value) / result.merit[key].error for key, value in exact.items()])
