import inspect
import json
import re
import subprocess
import sys
import tracemalloc
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest

import qhtcli
from qhtcli.cli.main import MODULES, cli
from tests.helpers import ROOT, coherent_samples, write_minimal

STATE = "squeezed:db=3,alpha=1j"


class FakeQobj:
    """As much of qutip.Qobj as we rely on. Like it, it is no array."""

    def __init__(self, array, dims=None):
        self.array = np.array(array, complex)
        self.dims = dims or [[length] for length in self.array.shape]
        self.isbra = self.array.shape[0] == 1

    def full(self):
        return self.array


def test_the_released_names():
    names = "Estimate MatrixEstimate QhtError QhtWarning Result Samples"
    names += " load optimize reconstruct save simulate summary wigner"
    assert set(qhtcli.__all__) >= {*names.split(), "__version__"}
    assert all(callable(getattr(qhtcli, name)) for name in set(qhtcli.__all__) - {"__version__"})


@pytest.mark.slow
def test_arrays_and_commands_give_the_same_numbers(run):
    run("simulate", STATE, "-n", 70_000, "--phases", 16, "--efficiency", 0.9, "--seed", 5, "-o", "samples.h5")
    run("optimize", "samples.h5", "--dim", 8, "-o", "best.h5")
    samples, loaded = qhtcli.simulate(STATE, 7e4, phases=16, efficiency=0.9, seed=5), qhtcli.load("samples.h5")
    np.testing.assert_array_equal([samples.x, samples.phi], [loaded.x, loaded.phi])
    result = qhtcli.optimize(loaded, dim=8)
    np.testing.assert_array_equal(result.rho.value, qhtcli.load("best.h5").rho.value)
    reported = json.loads(run("report", "best.h5", "--format", "json", "--vacuum-variance", 0.5).stdout)["results"][0]
    assert qhtcli.summary(result, vacuum_variance=0.5)["observables"] == reported["observables"]
    with pytest.raises(FrozenInstanceError):
        result.samples = 0


def test_what_is_saved_the_commands_read(run):
    samples = qhtcli.simulate(np.array([0.6, 0.8j]), 5000, seed=1)
    qhtcli.save("samples.h5", qhtcli.Samples(samples.x, efficiency=0.9))
    qhtcli.save("result.h5", qhtcli.reconstruct(samples, operators={"flip": [[0, -1j], [1j, 0]]}))
    data, result = json.loads(run("report", "samples.h5", "result.h5", "--format", "json").stdout)["results"]
    assert (data["phase_design"], data["efficiency"]) == ("none", 0.9)
    flip = result["observables"]["operator:flip"]
    assert flip["value"] == pytest.approx(0.96, abs=4 * flip["error"])
    with pytest.raises(qhtcli.QhtError, match="exists"):
        qhtcli.save("result.h5", samples)


def test_warnings_are_not_silent():
    samples = qhtcli.simulate("vacuum", 5000, seed=1)
    with pytest.warns(qhtcli.QhtWarning, match=r"\[calibration\]") as caught:
        qhtcli.reconstruct(qhtcli.Samples(samples.x / 2, samples.phi), dim=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "call",
    [
        lambda: qhtcli.Samples([1.0, 2.0], [0.0]),
        lambda: qhtcli.Samples([1j, 2]),
        lambda: qhtcli.Samples([1, np.nan]),
        lambda: qhtcli.Samples(np.ma.masked_less([1.0, 2.0], 2)),
        lambda: qhtcli.Samples([1, 2], efficiency=85),
        lambda: qhtcli.simulate("vacuum", 2.5),
        lambda: qhtcli.reconstruct(np.ones(9)),
        lambda: qhtcli.reconstruct(qhtcli.Samples([1, 2]), method="adaptive"),
        lambda: qhtcli.reconstruct([]),
        lambda: qhtcli.Samples([1, 2], vacuum_variance=0),
        lambda: qhtcli.import_files("a.csv", vacuum_variance=-1),
        lambda: qhtcli.import_files(ROOT / "sample_data/lab/scan.csv", vacuum_variance=0.5, phase_unit="degrees"),
        lambda: qhtcli.report(ROOT / "sample_data/cat.h5", format="pdf"),
        lambda: qhtcli.plot(ROOT / "sample_data/cat.h5", "nothing"),
        lambda: qhtcli.wigner(np.ones((2, 3)), [0], [0]),
        lambda: qhtcli.simulate(FakeQobj(np.eye(4) / 4, [[2, 2], [2, 2]])),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(qhtcli.QhtError):
        call()


FUNCTIONS = {"import": "import_files"}
KEYWORDS = {"moved": "sample_files"}


@pytest.mark.parametrize("name", MODULES)
def test_every_option_of_a_command_is_a_documented_keyword(name):
    function = getattr(qhtcli, FUNCTIONS.get(name, name))
    options = [each for each in cli.get_command(None, name).params if each.opts[0][0] == "-" and each.expose_value]
    keywords = set(inspect.signature(function).parameters)
    assert {KEYWORDS.get(option.name, option.name) for option in options} - {"quiet", "strict"} <= keywords
    assert [word for word in keywords if not re.search(rf"\b{word}\b", function.__doc__)] == []
    assert [part for part in ("Args:", "Returns:", "Example:", ">>>") if part not in function.__doc__] == []


def test_results_and_samples_show_themselves_in_a_notebook():
    samples = qhtcli.simulate("coherent:alpha=1+0.5j", 2000, seed=1, labels={"pump": "20mW"})
    assert (samples.labels, samples.mode) == ({"pump": "20mW"}, None)
    assert repr(samples) == "<Samples: 2,000 quadratures with phases; efficiency 1; labels: {'pump': '20mW'}>"
    result = qhtcli.reconstruct(samples, dim=8)
    assert result.summary(vacuum_variance=1) == qhtcli.summary(result, vacuum_variance=1)
    heights = [bar.get_height() for bar in result.plot("photon-numbers").axes[0].patches]
    np.testing.assert_allclose(heights[:3], result.rho.value.diagonal()[:3].real)
    assert repr(result.observables["n"]) in repr(result)
    assert repr(qhtcli.Estimate(np.nan, np.nan)) == "undetermined"


def test_extracted_samples_show_their_mode(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(1).normal(size=(2000, 8)))
    np.save(tmp_path / "v.npy", np.random.default_rng(2).normal(size=(2000, 8)))
    weights = np.hanning(8)
    samples = qhtcli.extract(tmp_path / "a.npy", vacuum=tmp_path / "v.npy", phases="none", mode=weights)
    assert samples.mode.weights / samples.mode.weights.max() == pytest.approx(weights / weights.max())
    assert samples.mode.description in repr(samples)


@pytest.mark.slow
def test_report_stays_the_function_whatever_is_imported():
    script = "from qhtcli.views.style import Screen; import qhtcli.views.formats.text; print(qhtcli.report.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "report\n"


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
def test_a_labs_files_become_a_result_a_figure_and_a_page(run):
    folder = ROOT / "sample_data/lab/volts"
    files, vacuum = sorted(folder.glob("run7_*.csv")), folder / "vacuum.csv"
    run("import", *files, "--vacuum", vacuum, "-o", "samples.h5")
    run("optimize", "samples.h5", "--dim", 8, "-o", "best.h5")
    result = qhtcli.optimize(qhtcli.import_files(files, vacuum=vacuum), dim=8)
    assert result.observables["n"] == qhtcli.load("best.h5").observables["n"]
    assert qhtcli.plot(result, "photon-numbers").axes
    assert qhtcli.report(result, "page.html", figures="plots", figure_format="svg") is None
    assert "<img" in Path("page.html").read_text(encoding="utf-8")
    assert Path("plots/result-photon-numbers.svg").exists()
    assert qhtcli.report("best.h5", format="csv") == run("report", "best.h5", "--format", "csv").stdout_bytes.decode()


def test_phases_may_be_numbers(run):
    for number in (1, 2):
        np.save(f"trace{number}.npy", np.random.default_rng(number).normal(size=50))
    samples = qhtcli.import_files(
        ["trace1.npy", "trace2.npy"], vacuum_variance=1, phases=np.array([0, 60]), phase_unit="deg", phase_sign=-1
    )
    assert np.unique(samples.phi) == pytest.approx([-np.pi / 3, 0])


@pytest.mark.slow
def test_paths_lists_and_results_are_inputs(run):
    x, phi = coherent_samples()
    write_minimal("a.h5", x[:1500], phi[:1500])
    write_minimal("b.h5", x[1500:], phi[1500:])
    whole = qhtcli.optimize(qhtcli.Samples(x, phi, 0.9), dim=0).observables["n"].value
    plain = qhtcli.reconstruct([Path("a.h5"), "b.h5"], dim=0, efficiency=0.9, output="plain.h5", jobs=2)
    mixed = ["a.h5", qhtcli.load("b.h5")]
    for best in (qhtcli.optimize("plain.h5"), qhtcli.optimize(plain), qhtcli.optimize(mixed, dim=0, efficiency=0.9)):
        assert (best.efficiency, best.rho.value.size) == (0.9, 0)
        assert best.observables["n"].value == pytest.approx(whole, rel=1e-9)
    with pytest.raises(qhtcli.QhtError, match="the samples themselves"):
        qhtcli.optimize(qhtcli.reconstruct(qhtcli.Samples(x, phi), dim=0))


def test_output_streams(run):
    qhtcli.simulate("vacuum", 10, output="warm.h5")
    tracemalloc.start()
    path = qhtcli.simulate("vacuum", 2e6, seed=1, output="samples.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 16 * 2e6
    assert len(qhtcli.load(path).x) == 2e6


def test_a_vacuum_variance_scales_x_once_and_sets_the_reports_convention():
    x, phi = coherent_samples()
    samples = replace(qhtcli.Samples(x * np.sqrt(2), phi, vacuum_variance=0.5), efficiency=1.0)
    np.testing.assert_allclose(samples.x, x)
    result = qhtcli.reconstruct(samples, dim=0)
    shown = qhtcli.summary(result)["observables"]["x"]["value"]
    assert shown == pytest.approx(np.sqrt(2) * result.observables["x"].value)


def test_qutip_objects_stand_for_arrays():
    ket, flip = np.array([[0.6], [0.8j]]), np.array([[0, -1j], [1j, 0]])
    samples = qhtcli.simulate(ket, 5000, seed=1)
    for state in (FakeQobj(ket), FakeQobj(ket.conj().T)):
        np.testing.assert_array_equal(qhtcli.simulate(state, 5000, seed=1).x, samples.x)
    result = qhtcli.reconstruct(samples, dim=4, operators={"object": FakeQobj(flip), "array": flip})
    assert result.observables["operator:object"].value == pytest.approx(result.observables["operator:array"].value)
    assert qhtcli.summary(result, compare=FakeQobj(ket)) == qhtcli.summary(result, compare=ket)
    axis = np.linspace(-1, 1, 5)
    np.testing.assert_allclose(qhtcli.wigner(FakeQobj(ket), axis, axis), qhtcli.wigner(ket @ ket.conj().T, axis, axis))


def test_the_wigner_function_of_a_result():
    samples, axis = qhtcli.Samples(*coherent_samples()), np.linspace(-1, 1, 5)
    result = qhtcli.reconstruct(samples)
    np.testing.assert_array_equal(qhtcli.wigner(result, axis, axis), qhtcli.wigner(result.rho.value, axis, axis))
    with pytest.raises(qhtcli.QhtError, match="observables only"):
        qhtcli.wigner(qhtcli.reconstruct(samples, dim=0), axis, axis)


@pytest.mark.slow
def test_a_loaded_result_shows_a_short_summary(run):
    script = "import sys, qhtcli; r = qhtcli.load(sys.argv[1]); print(ascii([repr(r), r._repr_html_()]))"
    qhtcli.save("best.h5", qhtcli.optimize(qhtcli.Samples(*coherent_samples())))
    text, html = eval(subprocess.check_output([sys.executable, "-c", script, "best.h5"], text=True))
    assert "g2" in text
    assert len(text) < 2500
    assert "<table" in html


def test_samples_keep_all_their_content_through_load_and_save(run):
    run("simulate", "vacuum", "-n", 70_000, "--label", "pump = 20mW", "--label", "day=3", "-o", "first.h5")
    ramp = np.linspace(0, 5, 70_000)
    qhtcli.save("second.h5", replace(qhtcli.load("first.h5"), phi=None, piezo=ramp, fringe=np.cos(ramp)))
    qhtcli.save("third.h5", qhtcli.load("second.h5"))
    samples = qhtcli.load("third.h5")
    np.testing.assert_array_equal([samples.piezo, samples.fringe], [ramp, np.cos(ramp)])
    assert samples._info == qhtcli.load("first.h5")._info
    assert samples._info.labels == {"pump": "20mW", "day": "3"}


@pytest.mark.parametrize("labels", [["pump"], ["=3"], ["pump="], ["pump=1", "pump=2"]])
def test_a_bad_label_is_bad_usage(run, labels):
    assert run("simulate", "vacuum", *(f"--label={label}" for label in labels), "-o", "s.h5").exit_code == 2


def test_a_name_that_promises_another_format_draws_a_warning(run):
    assert "[output-format]: s.xlsx will be HDF5" in run("simulate", "vacuum", "-n", 2000, "-o", "s.xlsx").stderr
    assert "[output-format]" in run("reconstruct", "s.xlsx", "--dim", 0, "-o", "r.json").stderr
    assert "[output-format]" not in run("reconstruct", "s.xlsx", "--dim", 0, "-o", "r.v2").stderr


def test_the_wigner_function_of_a_gaussian_fit_needs_no_matrix():
    fit = qhtcli.reconstruct(qhtcli.simulate("coherent:alpha=1+0.5j", 40_000, seed=1), method="gaussian", dim=0)
    x, p = np.linspace(-1, 3, 9), np.linspace(-1, 2, 7)
    exact = np.exp(-((x - np.sqrt(2)) ** 2) - (p[:, None] - np.sqrt(0.5)) ** 2) / np.pi
    np.testing.assert_allclose(qhtcli.wigner(fit, x, p, vacuum_variance=0.5), exact, atol=3 / np.sqrt(40_000))


@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")
def test_elements_that_are_lost_in_noise_give_no_wigner_function():
    result = qhtcli.reconstruct(qhtcli.simulate("fock:n=1", 5000, efficiency=0.55, seed=1), dim=10)
    with pytest.raises(qhtcli.QhtError, match="maxlik"):
        qhtcli.wigner(result, [0], [0])
