import numpy as np
import pytest

from benchmarks.experiments import Experiment
from tests.homodyne.checks import assert_unbiased, codes, scores

COHERENT = "coherent:alpha=1.5+0.87j"


@pytest.mark.slow
def test_the_automatic_choice_nears_the_limit(rng, measured):
    result = measured("coherent:alpha=2+1j", rng.uniform(0, np.pi, 10**6))
    assert 0.95 <= result.rho.gamma[0, 0] <= 0.966
    assert result.observables["n"].gamma == pytest.approx(0.5435, abs=0.01)
    assert not result.warnings
    assert_unbiased(result, "coherent:alpha=2+1j")


@pytest.mark.slow
def test_error_bars_match_the_scatter(rng, measured):
    runs = [measured(COHERENT, rng.uniform(0, np.pi, 3000), dim=3) for _ in range(30)]
    pooled = np.array([scores(run, COHERENT) for run in runs])
    # A run has about eight independent scores.
    assert pooled.std() == pytest.approx(1, abs=3.5 / np.sqrt(2 * 8 * len(runs)))
    assert np.mean([run.rho.gamma[0, 0] for run in runs]) > 0.7


@pytest.mark.slow
def test_the_choice_does_not_drag_a_heavy_tail_down(rng, analysed):
    """The least variance alone lowers g2 here by 1.5 standard errors."""
    name, design, count = "g2", "equal", 25
    experiment = Experiment("squeezed:nbar=1,angle=30deg")
    samples = (experiment.run(design, 3000, rng) for _ in range(count))
    runs = [analysed(each.x, each.phi, dim=0) for each in samples]
    moves = [
        (run.observables[name].value - run.plain.observables[name].value) / run.observables[name].error for run in runs
    ]
    # A move has the variance γ/(1 − γ), and γ is below 0.1.
    assert abs(np.mean(moves)) < 3 / np.sqrt(9 * count)


@pytest.mark.slow
def test_a_variance_is_linearised_about_the_optimised_mean(rng, measured):
    """About the plain mean, the square of its noise would be a bias of several optimised errors."""
    runs = [
        measured("coherent:alpha=14j", rng.uniform(0, np.pi, 1000), dim=0, observables=("variance:phase=1.5",))
        for _ in range(8)
    ]
    found = [run.observables["variance:phase=1.5"] for run in runs]
    assert abs(np.mean([(each.value - 0.25) / each.error for each in found])) < 4 / np.sqrt(len(runs))


def test_a_nonlinear_observable_never_loses(rng, analysed):
    samples = Experiment("squeezed:db=4,angle=1").run("equal", 30_000, rng)
    for offset in (0.2, -0.2):  # It moves the optimised parts far from the plain ones.
        result = analysed(samples.x + offset, samples.phi, dim=0, family="I", count=3)
        best, plain = result.observables["g2"], result.plain.observables["g2"]
        assert 0 < best.gamma == pytest.approx(1 - (best.error / plain.error) ** 2)


def test_nothing_to_gain_keeps_the_plain_kernel(rng, measured):
    result = measured("fock:n=1", rng.uniform(0, np.pi, 50_000), dim=3)
    assert list(result.rho.choice.diagonal()) == ["plain"] * 3
    np.testing.assert_array_equal(result.rho.value.diagonal(), result.plain.rho.value.diagonal())
    assert result.rho.gamma[2, 0] == pytest.approx(0.4004, abs=0.02)


@pytest.mark.slow
def test_a_named_family_chooses_its_own_count(rng, measured):
    phi = rng.uniform(0, np.pi, 20_000)
    assert measured(COHERENT, phi, dim=2, family="II").rho.choice[0, 0].startswith("II/")
    assert measured(COHERENT, phi, dim=2, count=2).rho.choice[0, 0] == "I/2"
    assert measured(COHERENT, phi, dim=2, count=0).rho.gamma[0, 0] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "family", "count", "warns"), [(1000, "III", 21, True), (6250, "I", 32, True), (6250, "I", 6, False)]
)
def test_overfit(size, family, count, warns, rng, measured):
    result = measured(COHERENT, rng.uniform(0, np.pi, size), dim=12, family=family, count=count)
    assert codes(result) == ({"overfit"} if warns else set())


@pytest.mark.parametrize("design", ["equal", "ramp", "averaged"])
def test_a_family_that_has_no_use_at_these_phases_leaves_the_plain_values(design, rng, analysed):
    samples = Experiment(COHERENT).run(design, 5000, rng)
    result = analysed(samples.x, samples.phi, family="II", count=3)
    np.testing.assert_array_equal(result.rho.value, result.plain.rho.value)
    assert result.observables["n"].choice == "plain"


@pytest.mark.slow
def test_the_largest_count_is_stable(rng, measured):
    result = measured(COHERENT, rng.uniform(0, np.pi, 50_000), dim=2, family="I", count=200)
    assert result.rho.value[0, 0] == pytest.approx(np.exp(-3.0069), abs=5 * result.plain.rho.error_real[0, 0])
    assert "overfit" in codes(result)
