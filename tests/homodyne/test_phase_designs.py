import numpy as np
import pytest

from benchmarks.experiments import DESIGNS, Experiment
from qhtcli.core.errors import QhtError
from tests.homodyne.checks import assert_unbiased, codes, equal_phases, message

COHERENT = "coherent:alpha=1+0.5j"
SIZE = 12_000
NEEDS_PHASES = r"x|p|a|rho\[(\d+),(?!\1\])\d+\]"
NAMES = {"random": "random", "equal": "fixed", "uneven": "fixed", "ramp": "scan", "sine": "scan", "averaged": "none"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "efficiency"), [*((design, 1) for design in DESIGNS), ("random", 0.72), ("uneven", 0.72)]
)
def test_a_random_state_is_found_without_bias(design, efficiency, rng, analysed):
    samples = Experiment("random", efficiency).run(design, 240_000, rng)
    asked = ("moment:2,2", "fidelity:fock:n=1") + ("variance:phase=1", "moment:2,1") * (design != "averaged")
    result = analysed(samples.x, samples.phi, efficiency=efficiency, dim=4, observables=asked)
    assert (result.phase_design, result.warnings) == (NAMES[design], ())
    assert np.isfinite(result.rho.value).sum() == (4 if design == "averaged" else 16)
    assert_unbiased(result, "random", NEEDS_PHASES if design == "averaged" else None)


LAYOUTS = {
    "both ends": (lambda rng: np.resize(np.linspace(0, np.pi, 13), SIZE), "12 equally spaced"),
    "rounded pi": (lambda rng: np.resize(np.linspace(0, 3.1416 * 2, 25).round(4), SIZE), "12 equally spaced"),
    "many turns": (lambda rng: equal_phases(12, SIZE) + np.pi * rng.integers(-999, 999, SIZE), "12 equally spaced"),
    "many phases": (lambda rng: equal_phases(400, SIZE), "400 equally spaced"),
    "strays": (lambda rng: np.append(equal_phases(12, SIZE), [0.11, 1.2, 2.0]), "12 equally spaced"),
    "one ramp": (lambda rng: np.linspace(0, np.pi, SIZE), "scanned"),
    "sawtooth": (lambda rng: np.arange(SIZE) * 0.01234 % 4, "scanned"),
    "stepped sine": (lambda rng: 2 * np.sin(np.arange(SIZE) * np.pi / 200), "scanned"),
    "lopsided": (lambda rng: rng.vonmises(0, 1, SIZE) / 2, "scanned"),
    "few and random": (lambda rng: rng.uniform(0, np.pi, 500), "uniformly random"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_are_recognised(name, rng, measured):
    make, summary = LAYOUTS[name]
    result = measured(COHERENT, make(rng), dim=5)
    assert result.phase_summary.startswith(summary)
    assert codes(result) <= {"truncation"}
    assert_unbiased(result, COHERENT)


@pytest.mark.slow
@pytest.mark.parametrize(("jitter", "decimals"), [(1e-4, 12), (0.03, 12), (0.01, 2)])
def test_noise_in_the_read_out_leaves_the_phases_fixed(jitter, decimals, rng, analysed):
    phi = equal_phases(12, 120_000)
    read = (phi + jitter * rng.normal(size=len(phi))).round(decimals)
    result = analysed(Experiment(COHERENT).at(phi, rng), read, dim=8)
    assert (result.phase_summary, result.warnings) == ("12 equally spaced phases", ())
    assert_unbiased(result, COHERENT)


@pytest.mark.slow
@pytest.mark.parametrize("is_real", [True, False])
@pytest.mark.parametrize("state", ["coherent:alpha=8j", "squeezed:db=12"])
def test_jitter_is_told_from_noise_in_the_read_out(is_real, state, rng, analysed):
    """The wrong choice moves p of the coherent state by 5σ."""
    steady = equal_phases(6, 120_000)
    recorded = steady + 0.05 * rng.normal(size=len(steady))
    x = Experiment(state).at(recorded if is_real else steady, rng)
    result = analysed(x, recorded, dim=0, observables=("variance:phase=90deg",))
    assert result.phase_design == "fixed"
    assert np.all(result.histogram.spread > 0.04) == is_real
    assert_unbiased(result, state)


@pytest.mark.slow
def test_phases_that_nearly_coincide_do_not_blow_up_the_errors(measured):
    apart = measured("random", equal_phases(6, 70_000), dim=4)
    close = measured("random", np.resize(np.append(equal_phases(6, 6), 0.004), 70_000), dim=4)
    assert_unbiased(close, "random")
    assert np.all(close.rho.error_real < 1.3 * apart.rho.error_real)


@pytest.mark.parametrize(
    "phi", [np.linspace(0, 0.7 * np.pi, 50_000), np.resize(np.radians([0, 20, 40, 60, 80]), 50_000)]
)
def test_a_gap_leaves_the_moments_but_no_matrix(phi, measured):
    result = measured(COHERENT, phi, dim=4, observables=("fidelity:vacuum",))
    assert codes(result) == {"phase-range", "unresolved"}
    assert np.isnan(result.rho.value).all()
    assert np.isnan(result.observables["fidelity:vacuum"].value)
    assert np.isfinite(result.observables["n"].value)
    assert_unbiased(result, COHERENT, undetermined="rho.*|fidelity:vacuum")


def test_a_result_that_is_mostly_undetermined_does_not_count_as_unbiased(measured):
    result = measured(COHERENT, np.resize(np.radians([0, 20, 40, 60, 80]), SIZE), dim=4, method="kernel")
    with pytest.raises(AssertionError, match=r"undetermined: .*rho\[0,0\]"):
        assert_unbiased(result, COHERENT)


def test_what_three_phases_cannot_determine(measured):
    result = measured("coherent:alpha=0.1j", equal_phases(3, 30_000), dim=5, observables=("moment:2,2", "moment:3,0"))
    assert np.array_equal(np.isnan(result.rho.value), np.abs(np.subtract.outer(range(5), range(5))) >= 3)
    assert np.isnan(result.observables["moment:3,0"].value)
    assert np.isfinite(result.observables["moment:2,2"].value)
    assert "moment:3,0" in message(result, "unresolved")


def test_a_quadrature_that_was_measured_needs_no_other_phase(rng, analysed):
    x = 0.3 + 0.2 * rng.normal(size=5000)
    result = analysed(x, np.full(5000, 0.5), dim=0, observables=("x:phase=0.5", "variance:phase=0.5"))
    assert result.observables["x:phase=0.5"].value == pytest.approx(x.mean(), abs=1e-5)
    assert result.observables["variance:phase=0.5"].value == pytest.approx(x.var(), abs=1e-5)
    assert all(np.isnan(result.observables[name].value) for name in ("n", "x", "p", "a", "g2"))


def test_without_phases_only_what_is_asked_for_is_warned_of(rng, analysed):
    x = Experiment("thermal:nbar=0.5").run("averaged", SIZE, rng).x
    result = analysed(x, None, observables=("fidelity:coherent:alpha=1",))
    assert np.isnan(result.observables["fidelity:coherent:alpha=1"].value)
    assert codes(result) == {"unresolved"}
    assert "x, p" not in message(result, "unresolved")


def test_a_fidelity_survives_harmonics_too_small_to_matter(measured):
    result = measured(COHERENT, equal_phases(12, 50_000), dim=0, observables=(f"fidelity:{COHERENT}",))
    assert result.observables[f"fidelity:{COHERENT}"].value == pytest.approx(1, abs=0.03)


def test_null_functions_that_alias_are_left_out(measured):
    result = measured(COHERENT, equal_phases(6, 60_000), dim=0, family="I", count=12)
    assert codes(result) == {"aliased-null-functions"}
    assert_unbiased(result, COHERENT)
    assert not measured(COHERENT, equal_phases(6, 60_000), dim=0, family="I", count=5).warnings


@pytest.mark.slow
def test_a_state_that_reaches_past_the_phases(measured):
    result = measured("squeezed:nbar=4", equal_phases(12, 100_000), dim=9)
    assert "resolve a state of dimension 12" in message(result, "too-few-phases")
    assert "too-few-phases" in codes(measured("squeezed:nbar=4", equal_phases(12, 100_000), 0.8, dim=4))
    assert not measured("squeezed:nbar=4", equal_phases(12, 100_000), dim=0).warnings
    assert not measured("coherent:alpha=1.732", equal_phases(25, 6250)).warnings


def test_a_coherence_betrays_a_tail_too_small_to_see(measured):
    assert "rho[" in message(measured(COHERENT, equal_phases(6, 200_000), dim=6), "too-few-phases")


@pytest.mark.slow
def test_an_imposed_design_is_checked(rng, measured):
    ramp, fixed = np.linspace(0, 1.5 * np.pi, SIZE), equal_phases(6, SIZE)
    assert "phase-range" in codes(measured(COHERENT, ramp, dim=0, phase_design="random"))
    assert "phase-range" in codes(measured(COHERENT, ramp, dim=0, phase_design="none"))
    for design, phi in [
        ("scan", rng.uniform(0, np.pi, SIZE)),
        ("random", fixed),
        ("none", rng.uniform(0, 6.2832, SIZE)),
    ]:
        result = measured(COHERENT, phi, dim=0, phase_design=design)
        assert (result.phase_design, result.warnings) == (design, ())
        assert_unbiased(result, COHERENT, NEEDS_PHASES if design == "none" else None)
    for design, phi in [("fixed", ramp), ("random", ramp / 3)]:
        with pytest.raises(QhtError, match=f"cannot be {design}"):
            measured(COHERENT, phi, phase_design=design)
