"""`fit opo`: it finds the simulated oscillator, with true errors, and refuses or warns where it cannot."""

import re
from dataclasses import replace

import numpy as np
import pytest

import qhtcli
from benchmarks.steady_apparatus import SteadyApparatus, from_analyser, from_traces, misses, pump_results

APPARATUS = SteadyApparatus(phase_noise=0.1)
FREQUENCY = np.linspace(1e6, 61e6, 241)


def smooth(apparatus, degrees=(0, 90), frequency=FREQUENCY, vacuum_gain=1.0, extra=0.0, seed=1, **options):
    """The spectrum of sweeps with 0.3% of noise. `extra` is added to the signals."""
    rng, sources = np.random.default_rng(seed), {f"s_{each}deg.npy": np.radians(each) for each in degrees}
    for name, source in {**sources, "vacuum.npy": "vacuum", "dark.npy": "dark"}.items():
        power = apparatus.sweep(rng, frequency, source, 100_000)
        np.save(name, np.c_[frequency, power + extra if name in sources else power * vacuum_gain])
    return qhtcli.spectrum(list(sources), vacuum="vacuum.npy", dark="dark.npy", unit="power", **options)


def assert_found(apparatus, fit, keys):
    assert list(fit.parameters) == keys.split()
    for key, [(miss, error)] in misses(apparatus, None, fit).items():
        assert abs(miss) <= 4 * error, key


@pytest.mark.parametrize(("degrees", "angle"), [((0, 90), 0), ((100, 10), 100), ((0, 60), 0), ((0, 50, 110, 200), 70)])
@pytest.mark.slow
def test_the_four_parameters_are_found_at_any_phases(degrees, angle):
    apparatus = replace(APPARATUS, angle=np.radians(angle))
    fit = qhtcli.fit("opo", smooth(apparatus, degrees))
    assert_found(apparatus, fit, "efficiency phase_noise half_width pump_ratio")
    assert any("offset of the lock" in note for note in fit.notes) == (len(degrees) == 2)
    for key, change in {
        "as_fitted": {},
        "without_loss": {"efficiency": 1},
        "without_phase_noise": {"phase_noise": 0},
    }.items():
        exact = 10 * np.log10(replace(apparatus, **change).variance(fit.frequency, apparatus.angle))
        assert fit.squeezing[key].value == pytest.approx(exact, abs=4 * fit.squeezing[key].error)


@pytest.mark.slow
def test_the_errors_are_the_scatter_on_traces_and_on_an_analyser():
    apparatus = replace(APPARATUS, tone=7.3)
    for runs, make in (
        (14, lambda rng: from_traces(apparatus, rng, 100_000)),
        (6, lambda rng: from_analyser(apparatus, rng, 4)),
    ):
        fits = [qhtcli.fit("opo", make(np.random.default_rng(seed))) for seed in range(runs)]
        pulls = np.array([[np.divide(*pair) for [pair] in misses(apparatus, None, fit).values()] for fit in fits])
        assert np.abs(pulls.mean(axis=0)).max() < 4 / np.sqrt(runs)
        assert abs(np.sqrt(np.mean(pulls**2)) - 1) < 3 / np.sqrt(2 * 2 * runs)  # The four count as about two.
        assert np.mean([fit.chi2 / fit.dof for fit in fits]) == pytest.approx(1, abs=0.25)


def test_the_fit_allows_for_the_lag_of_a_video_filter():
    rng, frequency = np.random.default_rng(1), np.linspace(1e6, 61e6, 1001)
    for name, source in {"0deg": 0.0, "90deg": np.pi / 2, "vacuum": "vacuum", "dark": "dark"}.items():
        np.save(name, np.c_[frequency, APPARATUS.sweep(rng, frequency, source, 10_000, 3)])
    spectrum = qhtcli.spectrum(["0deg.npy", "90deg.npy"], vacuum="vacuum.npy", dark="dark.npy", unit="power")
    qhtcli.save("spectrum.h5", spectrum)
    assert_found(APPARATUS, qhtcli.fit("opo", "spectrum.h5"), "efficiency phase_noise half_width pump_ratio")


def test_without_phase_noise_there_is_an_upper_limit():
    fit = qhtcli.fit("opo", smooth(replace(APPARATUS, phase_noise=0)))
    found = fit.parameters["phase_noise"]
    assert found.value - 1.96 * found.error < 0 < fit.phase_noise_limit < min(found.value + 1.961 * found.error, 0.04)
    assert "under" in repr(fit)


@pytest.mark.slow
def test_a_series_of_spectra_gives_the_threshold_in_the_unit_of_its_labels():
    runs = [
        smooth(replace(APPARATUS, pump_ratio=power / 400), labels={"green": text}, seed=power)
        for power, text in {0: "0", 50: "50mW", 100: "100 mW", 200: "0.2W"}.items()
    ]
    fit = qhtcli.fit("opo", runs, pump="green")
    assert_found(APPARATUS, fit, "efficiency phase_noise half_width threshold")
    assert fit.pump_unit == "mW"
    held = qhtcli.fit("opo:threshold=0.4W,phase_noise=100mrad,half_width=14MHz", runs[2], pump="green")
    assert_found(APPARATUS, held, "efficiency phase_noise half_width threshold")
    assert held.parameters["threshold"] == qhtcli.Estimate(400, 0)


@pytest.mark.slow
def test_a_series_of_results_lies_at_zero_or_at_the_frequency_given():
    results = pump_results(APPARATUS, np.random.default_rng(1), 12_000)
    fit = qhtcli.fit("opo", results)
    assert_found(APPARATUS, fit, "efficiency phase_noise threshold")
    assert (fit.dof, fit.summary()["parameters"]["half_width"]) == (13, None)
    detuned = qhtcli.fit(
        "opo:frequency=9MHz,half_width=14MHz", pump_results(APPARATUS, np.random.default_rng(2), 12_000, 9e6)
    )
    assert_found(APPARATUS, detuned, "efficiency phase_noise half_width threshold")


@pytest.mark.slow
def test_one_result_needs_a_number_held_and_then_gives_the_closed_form(run, refusal, entry):
    run("simulate", "squeezed:db=9", "--efficiency", "0.8", "-n", 30_000, "--seed", 1, "-o", "samples.h5")
    run("reconstruct", "samples.h5", "--dim", 0, "-o", "result.h5")
    assert "Hold phase_noise, or" in refusal("fit", "opo", "result.h5")
    found, merit = entry("fit", "opo:phase_noise=0", "result.h5"), qhtcli.load("result.h5").merit
    # The loss that the result was corrected for is counted again. For V = 1 + a and 1 + b, η = −ab/(a + b).
    a, b = (0.8 * (10 ** (merit[f"{key}_variance_db"].value / 10) - 1) for key in ("min", "max"))
    assert found["parameters"]["efficiency"]["value"] == pytest.approx(-a * b / (a + b), abs=1e-3)
    assert (found["dof"], found["parameters"]["phase_noise"]) == (0, {"value": 0, "error": 0})
    assert "Run `qhtcli reconstruct`" in refusal("fit", "opo", "samples.h5")


@pytest.mark.parametrize(
    "layout", [{"degrees": [0], "frequency": FREQUENCY / 8}, {"frequency": FREQUENCY / 1000 + 1e5}]
)
@pytest.mark.slow
def test_what_a_refusal_names_to_hold_settles_the_fit(layout):
    spectrum = smooth(APPARATUS, **layout)
    with pytest.raises(qhtcli.QhtError, match="do not determine") as caught:
        qhtcli.fit("opo", spectrum)
    keys = re.findall(r"(\w+)=", str(caught.value))
    fit = qhtcli.fit("opo:" + ",".join(f"{key}={getattr(APPARATUS, key)}" for key in keys), spectrum)
    assert_found(APPARATUS, fit, "efficiency phase_noise half_width pump_ratio")


@pytest.mark.slow
def test_technical_noise_warns_until_it_is_left_out():
    spectrum = smooth(APPARATUS, extra=0.1 * np.exp(-FREQUENCY / 1e6) + 0.02 * np.exp(-((FREQUENCY / 3e6 - 10) ** 2)))
    with pytest.warns(qhtcli.QhtWarning, match="poor-fit.*--range or --exclude"):
        qhtcli.fit("opo", spectrum)
    fit = qhtcli.fit("opo", spectrum, range="7MHz:", exclude=[("22MHz", "38MHz")])
    assert_found(APPARATUS, fit, "efficiency phase_noise half_width pump_ratio")


def test_a_drift_of_the_shot_noise_warns_before_chi_squared_shows_it():
    with pytest.warns(qhtcli.QhtWarning, match=r"poor-fit.*all the curves 0.01\d dB higher"):
        qhtcli.fit("opo", smooth(APPARATUS, vacuum_gain=1.003))


def test_more_squeezing_than_is_possible_warns():
    with pytest.warns(qhtcli.QhtWarning, match="efficiency stops at the limit"):
        fit = qhtcli.fit("opo:phase_noise=0", smooth(replace(APPARATUS, efficiency=1.02, phase_noise=0)))
    assert fit.parameters["efficiency"].value == pytest.approx(1)


@pytest.mark.slow
def test_bad_input_is_refused(refusal):
    qhtcli.save("a.h5", smooth(APPARATUS, labels={"pump": "20mW"}))
    qhtcli.save("b.h5", smooth(APPARATUS, labels={"pump": "40mW", "level": "3dBm"}, seed=2))
    qhtcli.save("three.h5", smooth(APPARATUS, (0, 45, 90), phases="none"))
    qhtcli.save("vacuum.h5", smooth(replace(APPARATUS, pump_ratio=0)))
    for words, cause in {
        "cavity a.h5": "no model",
        "opo:width=3MHz a.h5": "KEY=VALUE",
        "opo:efficiency=85 a.h5": "between 0 and 1",
        "opo:phase_noise=20 a.h5": "20mrad",
        "opo:frequency=5MHz a.h5": "its own frequencies",
        "opo:pump_ratio=0.5 a.h5 b.h5": "Hold threshold",
        "opo:threshold=30 a.h5 b.h5": "above the strongest pump",
        "opo:threshold=3V a.h5 b.h5": "different units",
        "opo:threshold=9 b.h5 --pump level": "linear unit",
        "opo a.h5 a.h5": "twice",
        "opo a.h5 three.h5": "no label 'pump'",
        "opo a.h5 --pump green": "series",
        "opo a.h5 --range 70MHz:80MHz": "no bin left",
        "opo three.h5": "--phases",
        "opo vacuum.h5": "vacuum.h5",
    }.items():
        assert cause in refusal("fit", *words.split()), words
