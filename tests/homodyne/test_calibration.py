import numpy as np
import pytest

from qhtcli.lab.calibration import from_vacuum


def test_the_errors_of_a_vacuum_match_the_scatter():
    rng, runs = np.random.default_rng(7), 600
    fits = [from_vacuum("vacuum", [(rng.normal(3, 0.02, 1000), None) for _ in range(2)]) for _ in range(runs)]
    pulls = np.array([((fit.scale / 25 - 1) / fit.scale_error, (fit.offset - 3) / fit.offset_error) for fit in fits])
    assert np.abs(pulls.mean(axis=0)).max() < 4 / np.sqrt(runs)
    assert np.abs(pulls.std(axis=0) - 1).max() < 4 / np.sqrt(2 * runs)
    assert not any(fit.notices for fit in fits)


def test_a_large_offset_costs_no_digits_of_the_scale():
    noise = np.random.default_rng(8).standard_normal(3000)
    fit = from_vacuum("vacuum", [(1e8 + block, None) for block in noise.reshape(3, -1)])
    assert fit.scale == pytest.approx(0.5 / noise.std(ddof=1), rel=1e-7)
