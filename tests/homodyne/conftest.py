from functools import cache

import numpy as np
import pytest

from benchmarks.experiments import Experiment
from qhtcli.core.result import Settings
from qhtcli.core.samples import ArraySource, SampleInfo
from qhtcli.homodyne.analysis import analyse

_experiment = cache(Experiment)
"""The sampler of a state is costly to make, and holds no random state."""


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def analysed():
    """The result for arrays. Keywords are the fields of `Settings`, with the adaptive method by default."""

    def run(x, phi, info=None, **settings):
        return analyse([ArraySource(x, phi, info or SampleInfo())], Settings(**{"method": "adaptive"} | settings))

    return run


@pytest.fixture
def measured(analysed, rng):
    """The result for a state that is measured at the phases `phi`."""

    def run(state, phi, efficiency=1.0, **settings):
        return analysed(_experiment(state, efficiency).at(phi, rng), phi, efficiency=efficiency, **settings)

    return run
