"""Fitting a histogram."""

import pytest

from qhtcli.homodyne.methods.maxlik.estimate import estimate_maxlik
from qhtcli.parallel.blas import one_thread
from qhtcli.physics.observables import DEFAULT_OBSERVABLES, parse_observable
from tests import histograms


@pytest.fixture
def draw():
    return histograms.draw


@pytest.fixture
def fit():
    """Returns the estimates, the likelihood and the warnings by their codes. There is no bootstrap unless asked for."""

    def estimate(histogram, *names, bootstrap=0, **options):
        observables = [parse_observable(name) for name in (*DEFAULT_OBSERVABLES, *names)]
        estimates, likelihood, notices = estimate_maxlik(histogram, observables, bootstrap=bootstrap, **options)
        return estimates, likelihood, {notice.code: notice.message for notice in notices}

    with one_thread():
        yield estimate
