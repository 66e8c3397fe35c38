"""What every method must do, tried on those of the table and on a toy that is defined here."""

import csv
import io
import json
from dataclasses import fields, replace

import numpy as np
import pytest

import qhtcli
from qhtcli.core.result import Estimate, Estimates, MatrixEstimate
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.diagnostics.apparatus import diagnose
from qhtcli.homodyne.methods import METHODS
from qhtcli.homodyne.methods.common import make_result
from qhtcli.homodyne.methods.method import Method
from qhtcli.physics.figures import FIGURES, FigureOfMerit
from qhtcli.physics.operators import Matrix
from qhtcli.physics.state_names import parse_state
from tests.helpers import ROOT

ALPHA = 0.6 + 0.4j
STATE = "coherent:alpha=0.6+0.4j"
SAMPLES = 5000
DIM = 6


def coherent(alpha):
    return parse_state(f"coherent:alpha={alpha.real}{alpha.imag:+}j").density_matrix(DIM)


def of_amplitude(function, alpha, error):
    """f(|α⟩⟨α|), and its error if each part of α has this one."""
    value = function(coherent(alpha))
    return value, np.hypot(*(function(coherent(alpha + step * error)) - value for step in (1, 1j)))


class CoherentState(Method):
    """The toy: the coherent state that has the samples' ⟨a⟩."""

    title = "coherent state"

    def fit(self, task):
        data = task.read(CellSizes())
        alpha, error = complex(*data.gaussian_fit.mean), data.gaussian_fit.errors[0]
        rho = MatrixEstimate(coherent(alpha), *(of_amplitude(part, alpha, error)[1] for part in (np.real, np.imag)))
        observables = {
            each.name: Estimate(*of_amplitude(lambda rho, each=each: each.expectation(rho).real, alpha, error))
            for each in task.observables
        }
        observables["a"] = Estimate(alpha, error, error)
        return make_result(data, task.settings, Estimates(rho, observables), {}, *diagnose(data, data.averager()))

    def estimate(self, result, of_matrix, of_gaussian=None):
        return of_amplitude(of_matrix, result.observables["a"].value, result.observables["a"].error)


def analyse(name, samples):
    if METHODS[name].command == "optimize":
        return qhtcli.optimize(samples, dim=DIM)
    return qhtcli.reconstruct(samples, method=name, dim=DIM, bootstrap=10 if name == "maxlik" else None)


@pytest.fixture(scope="module", params=[*METHODS, "toy"])
def name(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "toy", CoherentState())  # Its row of the table, and no other edit.
        yield request.param


@pytest.fixture(scope="module")
def samples():
    return qhtcli.simulate(STATE, SAMPLES, seed=1)


@pytest.fixture(scope="module")
def result(name, samples):
    return analyse(name, samples)


def test_it_saves_and_loads(result, tmp_path):
    qhtcli.save(tmp_path / "result.h5", result)
    saved, loaded = (qhtcli.summary(each, compare=STATE) for each in (result, qhtcli.load(tmp_path / "result.h5")))
    assert saved | {"inputs": None} == loaded | {"inputs": None}


def test_the_command_runs_it(name, result, samples, run):
    qhtcli.save("samples.h5", samples)
    words = ["optimize"] if METHODS[name].command == "optimize" else ["reconstruct", "--method", name]
    words += ["--bootstrap", 0] if name == "maxlik" else []
    assert run(*words, "samples.h5", "--dim", DIM, "-o", "result.h5").exit_code == 0
    assert qhtcli.load("result.h5").observables["n"].value == result.observables["n"].value


def test_it_reports_as_text_json_and_csv(name, result):
    value = result.observables["n"].value
    assert METHODS[name].title in qhtcli.report(result)
    assert json.loads(qhtcli.report(result, format="json"))["results"][0]["observables"]["n"]["value"] == value
    rows = csv.DictReader(io.StringIO(qhtcli.report(result, format="csv")))
    assert [float(row["value"]) for row in rows if row["quantity"] == "n"] == [value]


@pytest.mark.slow
def test_it_reports_as_a_page(name, result):
    page = qhtcli.report(result, format="html", compare=STATE)
    assert METHODS[name].title in page
    assert 'alt="Cut through W"' in page


def test_it_compares_with_a_state(result):
    """A fidelity near 1 is off by about the squared errors of ρ, or for kernels by their first power."""
    right, mirrored = (qhtcli.summary(result, compare=state) for state in (STATE, "coherent:alpha=0.6-0.4j"))
    assert right["compare"]["observables"]["n"]["value"] == pytest.approx(abs(ALPHA) ** 2)
    assert right["merit"]["fidelity"]["value"] == pytest.approx(1, abs=5 / np.sqrt(SAMPLES))
    overlap = np.exp(-4 * ALPHA.imag**2)
    assert mirrored["merit"]["fidelity"]["value"] == pytest.approx(overlap, abs=5 / np.sqrt(SAMPLES))


def test_it_gives_the_error_of_any_function_of_a_physical_state(name, result):
    value, error = METHODS[name].estimate(result, lambda rho: np.array([rho[1, 0].real, rho[1, 0].imag]))
    exact = ALPHA * np.exp(-(abs(ALPHA) ** 2))
    assert value == pytest.approx([exact.real, exact.imag], abs=5 / np.sqrt(SAMPLES))
    if METHODS[name].is_physical:
        assert error == pytest.approx([result.rho.error_real[1, 0], result.rho.error_imag[1, 0]], rel=0.1)
    else:
        assert np.isnan(error).all()


def test_it_combines_tracks_by_rubins_rule_and_drops_no_field(name, result, samples):
    turned = analyse(name, replace(samples, phi=samples.phi + 0.2))
    both = METHODS[name].combine([result, turned])
    values = [run.observables["x"].value for run in (result, turned)]
    assert both.observables["x"].value == pytest.approx(np.mean(values))
    expected = np.sqrt(result.observables["x"].error ** 2 + 1.5 * np.var(values, ddof=1))
    assert both.observables["x"].error == pytest.approx(expected, rel=0.02)
    assert both.rho.value == pytest.approx((result.rho.value + turned.rho.value) / 2)
    filled = [each.name for each in fields(result) if getattr(result, each.name) is not None]
    assert [each for each in filled if getattr(both, each) is None] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qhtcli.QhtWarning")  # The state is larger than the matrix.
def test_it_analyses_a_tracked_scan(name):
    tracked = analyse(name, ROOT / "tests/data/version2/tracked.h5")
    assert tracked.track_states.shape[1:] == (DIM, DIM)
    assert tracked.observables["a"].value.real > 1


def test_a_new_figure_of_merit_needs_only_its_entry(monkeypatch, samples):
    figure = FigureOfMerit(
        "vacuum_share",
        "share of the vacuum",
        of_matrix=lambda rho: rho[0, 0].real,
        of_gaussian=lambda state: state.populations(1)[0],
        of_kernels=(1, lambda dim: Matrix(np.diag(np.eye(dim)[0]))),
    )
    monkeypatch.setitem(FIGURES, figure.key, figure)
    for name in METHODS.keys() - {"toy"}:
        result = analyse(name, samples)
        exact = qhtcli.summary(result, compare=STATE)["compare"]["merit"][figure.key]["value"]
        assert exact == pytest.approx(np.exp(-(abs(ALPHA) ** 2)))
        assert abs(result.merit[figure.key].value - exact) < 4 * result.merit[figure.key].error < 0.1
        assert figure.label in qhtcli.report(result)


def test_a_result_of_an_unknown_method_is_not_taken_for_kernels(samples):
    with pytest.raises(qhtcli.QhtError, match="Upgrade qhtcli"):
        qhtcli.report(replace(analyse("kernel", samples), method="bayes"))
