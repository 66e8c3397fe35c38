"""Fits in a dimension above `WIDE`, which descend on a thin factor and may end without a certificate."""

from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from qhtcli.api.data import source_of
from qhtcli.core.mapping import SERIAL
from qhtcli.core.result import Settings
from qhtcli.fitting import solver
from qhtcli.fitting.replicas import Bootstrap
from qhtcli.fitting.solver import TOLERANCE, WIDE, maximise, rank_of
from qhtcli.homodyne.analysis import analyse
from qhtcli.homodyne.methods.maxlik.cells import coarsen
from tests.histograms import draw

DIM = WIDE + 2
SQUEEZED = "squeezed:db=10,loss=0.1,angle=0.4"


def fitted(state, samples, phases, efficiency=1.0, dim=DIM):
    cells = coarsen(draw(state, samples, phases, efficiency), dim, efficiency)
    return cells, maximise(cells.model(dim), cells.counts)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "least_rank"), [(SQUEEZED, 2), ("thermal:nbar=4", 12)])
def test_a_thin_factor_reaches_the_maximum_of_a_square_one(state, least_rank, monkeypatch):
    cells, thin = fitted(state, 10**5, 48)
    monkeypatch.setattr(solver, "WIDE", DIM)
    square = maximise(cells.model(DIM), cells.counts)
    assert thin.bound <= TOLERANCE
    assert thin.log_likelihood == pytest.approx(square.log_likelihood, abs=TOLERANCE)
    assert rank_of(thin.rho, cells.samples) >= least_rank


def test_a_fit_with_a_goal_ends_early_on_the_right_side_of_it():
    cells, best = fitted(SQUEEZED, 10**5, 12)
    for gap in (-20, -2, 2, 20):
        rough = maximise(cells.model(DIM), cells.counts, goal=best.log_likelihood + gap)
        assert (rough.log_likelihood > best.log_likelihood + gap) == (gap < 0)
        assert rough.iterations < best.iterations


@pytest.mark.slow
@pytest.mark.parametrize(("state", "efficiency", "phases"), [(SQUEEZED, 1.0, 12), ("cat:alpha=4.5", 0.88, "random")])
def test_replicas_scatter_as_certified_ones_do(state, efficiency, phases):
    """The loss hides the cat's fringes. Its likelihood is flat along their contrast, and settles before that moves."""
    cells, fit = fitted(state, 30_000, phases, efficiency)
    bootstrap = Bootstrap(cells, fit, 3, seed=1)
    truth, replicas = bootstrap.run(7, SERIAL)
    scatter, certified = (
        np.linalg.norm([each.rho - truth for each in fits]) for fits in (replicas, bootstrap.replicas(truth, 7, SERIAL))
    )
    assert scatter == pytest.approx(certified, rel=0.05)
    assert all(each.has_settled for each in replicas) == (state == SQUEEZED)


@pytest.mark.slow
def test_the_advice_to_fit_a_gaussian_state_comes_before_the_wait():
    events, samples = [], qhtcli.simulate(SQUEEZED, 20_000, phases=48, seed=1)
    runner = replace(SERIAL, say=events.append, progress=lambda *step: events.append(step))
    analyse([source_of(samples)], Settings(DIM, method="maxlik", bootstrap=2), runner)
    [advice] = [number for number, event in enumerate(events) if "--method gaussian" in event]
    assert {"Fitting", "Bootstrap"} <= {event[0] for event in events[advice + 1 :]}
    bar = [event[1:] for event in events if event[0] == "Bootstrap"]
    assert bar == sorted(bar)
    assert bar[-1][0] == bar[-1][1]
    least = qhtcli.reconstruct(samples, method="gaussian").merit["min_variance_db"]
    assert abs(least.value - 10 * np.log10(0.9 * 0.1 + 0.1)) < 4 * least.error
