"""Each rule of the automatic choice, on data that needs it.

Every test analyses the same samples twice, with the rule and with it switched off, and the second must go wrong.
"""

from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks.experiments import Experiment
from qhtcli.core.mapping import SERIAL
from qhtcli.core.samples import ArraySource, SampleInfo
from qhtcli.homodyne.data.averaging.averages import observe
from qhtcli.homodyne.data.averaging.kernels import element_kernels
from qhtcli.homodyne.data.averaging.sums import KernelSums
from qhtcli.homodyne.data.dataset import read_dataset
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.methods.kernel import cross_fit
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.quadratures.null_functions import members


def averager_of(x, phi):
    return read_dataset([ArraySource(x, phi, SampleInfo())], SampleInfo(), CellSizes(), "auto", SERIAL).averager()


def runs(state, design, size, count):
    experiment, rng = Experiment(state), np.random.default_rng(1)
    return [averager_of(run.x, run.phi) for run in (experiment.run(design, size, rng) for _ in range(count))]


def optimising(averager):
    return replace(averager, optimiser=cross_fit.CrossFit(averager.grid))


def estimates(averagers, name):
    """The plain values, their errors, the optimised values and theirs: an entry for each run."""
    pairs = [observe(optimising(averager), parse_observable(name), 1.0) for averager in averagers]
    return np.real([[plain.value, plain.error, best.value, best.error] for plain, best in pairs])[..., 0].T


def population_kernels(averager, dim):
    return next(element_kernels(averager.grid, dim, 1.0))[1]


@pytest.mark.slow
def test_caution_claims_no_gain_where_there_is_none(monkeypatch):
    """No null function helps the populations of a Fock state, so every choice but the plain kernel is a false one."""
    averagers = runs("fock:n=1", "random", 2000, 12)

    def false_choices():
        found = (optimising(each).both(population_kernels(each, 25))[1] for each in averagers)
        return sum(np.count_nonzero(best.fit.choice != "plain") for best in found)

    assert false_choices() <= 1
    monkeypatch.setattr(cross_fit, "_CAUTION", 0)
    assert false_choices() >= 8


@pytest.mark.slow
def test_more_caution_keeps_a_moment_from_being_dragged_down(monkeypatch):
    averagers = runs("squeezed:nbar=1,angle=30deg", "sine", 3000, 30)

    def drag():
        plain, _, best, error = estimates(averagers, "n")
        return np.mean((plain - best) / error)

    # An unbiased move has the variance γ/(1 − γ), and γ is below 0.1.
    limit = 3 / np.sqrt(9 * len(averagers))
    assert abs(drag()) < limit
    monkeypatch.setattr(cross_fit, "_CAUTION_FOR_MOMENTS", cross_fit._CAUTION)
    assert drag() > limit


@pytest.mark.slow
def test_the_variance_counts_the_correlation_between_folds(monkeypatch):
    """Where nothing can be gained, a candidate only adds noise. Its predicted loss must be the scatter that it adds."""
    scores = []
    for averager in runs("vacuum", "random", 4000, 80):
        basis = cross_fit.CrossFit(averager.grid, "III", 15).basis
        sums = KernelSums(averager.grid, population_kernels(averager, 1))
        scores.append(cross_fit.NestedFits(basis, "III", members("III", 15), 30).score(sums, basis.cross(sums)))

    def true_over_predicted():
        predicted = -sum(cross_fit._net_gains(each)[-1, 0] for each in scores)
        return sum(each.change[-1, 0] ** 2 for each in scores) / predicted

    tolerance = 3.5 * np.sqrt(2 / len(scores))
    assert true_over_predicted() == pytest.approx(1, abs=tolerance)
    monkeypatch.setattr(cross_fit, "_FOLD_CORRELATION", 0)
    assert true_over_predicted() > 1 + tolerance


@pytest.mark.slow
def test_the_limit_on_columns_keeps_a_short_run_unbiased(monkeypatch):
    averagers = runs("coherent:alpha=2+1j", "equal", 300, 8)

    def bias():
        _, _, best, error = estimates(averagers, "fidelity:vacuum")
        return np.mean((best - np.exp(-5)) / error)

    limit = 3.5 / np.sqrt(len(averagers))
    assert abs(bias()) < limit
    monkeypatch.setattr(cross_fit, "most_columns", lambda support: np.full(np.shape(support), 200))
    assert abs(bias()) > 2 * limit


@pytest.mark.slow
def test_the_tail_prior_saves_a_run_with_an_extreme_sample(monkeypatch):
    samples = qhtcli.simulate("coherent:alpha=2+1j", 10**6, seed=111)
    averagers = [averager_of(samples.x, samples.phi)]

    def gamma():
        _, plain_error, _, error = estimates(averagers, "fidelity:vacuum")
        return 1 - (error[0] / plain_error[0]) ** 2

    assert gamma() > 0.95
    monkeypatch.setattr(cross_fit, "_PRIOR_LEAST_COLUMNS", np.inf)
    assert gamma() < 0.95


@pytest.mark.slow
def test_the_priors_small_share_of_columns_keeps_it_unbiased(monkeypatch):
    """The prior has seen the held-out samples. Given all the columns, it fits their tail and lowers ⟨n⟩."""
    averagers = runs("squeezed:nbar=4,angle=30deg", "random", 110_000, 8)
    _, _, as_built, error = estimates(averagers, "n")
    monkeypatch.setattr(cross_fit, "_PRIOR_COLUMN_SHARE", 1)
    with_all_columns = estimates(averagers, "n")[2]
    monkeypatch.undo()
    monkeypatch.setattr(cross_fit, "_PRIOR_LEAST_COLUMNS", np.inf)
    unbiased = estimates(averagers, "n")[2]
    # These three differ by little but the bias, so a few runs show it.
    assert abs(np.mean((as_built - unbiased) / error)) < 0.1
    assert np.mean((with_all_columns - unbiased) / error) < -0.2


def test_the_guard_keeps_a_faulty_apparatus_from_misleading_the_optimiser(rng, monkeypatch):
    """An offset c adds 2c² to the plain ⟨n⟩. The null function x·e^{3iφ} feels it in first order."""
    phi = np.arange(120_000) % 6 * np.pi / 6
    experiment = Experiment("squeezed:db=3,angle=1")
    averagers = [averager_of(experiment.at(phi, rng) - 0.2, phi)]

    def move():
        plain, error, best, _ = estimates(averagers, "n")
        return abs(best - plain)[0] / error[0]

    assert move() == 0
    monkeypatch.setattr(cross_fit, "LARGE_SHIFT", np.inf)
    assert move() > 2


@pytest.mark.slow
def test_balancing_the_folds_keeps_a_displacement_out_of_the_noise(monkeypatch):
    """In a bright state a null function has large means at each phase, which a fold's uneven counts would pick up."""
    averagers = runs("squeezed:db=6,angle=1,alpha=36+27j", "equal", 2000, 8)
    monkeypatch.setattr(cross_fit, "LARGE_SHIFT", np.inf)

    def scatter():
        _, _, best, error = estimates(averagers, "x")
        return np.sqrt(np.mean(((best - 36) / error) ** 2))

    limit = 1 + 3 / np.sqrt(2 * len(averagers))
    assert scatter() < limit
    monkeypatch.setattr(cross_fit, "_balanced_sums", lambda basis: basis.sums.by_fold)
    assert scatter() > limit
