"""A row for each run: `report --against`."""

import csv
import io
import json
import runpy
from math import log10, radians
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import qhtcli
from qhtcli.core.errors import QhtError
from qhtcli.core.result import Estimate
from qhtcli.files.results import write_result
from qhtcli.views.kinds import make_view
from qhtcli.views.run_order import axis_of
from qhtcli.views.series import make_series
from qhtcli.views.series_plots import series_plots
from tests.helpers import ROOT
from tests.views import examples

POWERS = (100, 10, 120, 20)


def run_at(power, **changes):
    merit = {"min_variance_db": Estimate(-power / 20, 0.1), "max_variance_db": Estimate(power / 10, 0.2)}
    return examples.kernel(2, **{"labels": {"pump": f"{power}mW"}, "merit": merit} | changes)


@pytest.fixture
def series(run):
    paths = [f"run7_{power}mW.h5" for power in POWERS]
    for path, power in zip(paths, POWERS, strict=True):
        write_result(path, run_at(power, warnings=(examples.OFFSET,) * (power == 20)))
    return lambda *args: run("report", *paths, *args)


def by_name(*paths):
    return axis_of([make_view(path, examples.kernel(0)) for path in paths], "name")


def by_label(*texts):
    return axis_of([make_view("a.h5", examples.kernel(0, labels={"k": text})) for text in texts], "k")


@pytest.mark.parametrize("key", ["pump", "name"])
def test_the_csv_has_a_row_for_each_run_in_the_order_of_the_number(series, key):
    outcome = series("--against", key, "--quantity", "min_variance_db", "rho[1,1]", "--format", "csv")
    head, *rows = csv.reader(io.StringIO(outcome.stdout))
    assert head == ["path", key, "min_variance_db", "min_variance_db_error", "rho[1,1]", "rho[1,1]_error", "warnings"]
    assert [row[1] for row in rows] == ["10", "20", "100", "120"]
    assert rows[1][:4] + rows[1][6:] == ["run7_20mW.h5", "20", "-1.0", "0.1", "offset"]
    assert float(rows[0][4]) == pytest.approx(1.25 * np.exp(-1.25))
    assert "in mW" in outcome.stderr


def test_an_imaginary_part_is_not_dropped_and_a_negative_setting_is_a_number():
    text = qhtcli.report([run_at(5), run_at(-5)], against="pump", quantity="a", format="csv")
    assert text.splitlines()[:2] == [
        "path,pump,a,a_error,warnings,a_imag,a_imag_error",
        "result,-5,1.0,0.003,,0.5,0.004",
    ]


def test_text_and_json_hold_the_same_rows(series):
    text = series("--against", "pump").stdout
    assert len(text.splitlines()) < 10
    assert "20 1.2500 ± 0.0062 -1.00 ± 0.10 2.00 ± 0.20 run7_20mW.h5 offset" in " ".join(text.split())
    document = json.loads(series("--against", "pump", "--format", "json").stdout)
    assert (document["series"]["values"], document["series"]["unit"]) == ([10, 20, 100, 120], "mW")
    assert [each["value"] for each in document["series"]["quantities"]["max_variance_db"]] == [1, 2, 10, 12]
    assert [each["labels"]["pump"] for each in document["results"]] == ["10mW", "20mW", "100mW", "120mW"]


@pytest.mark.parametrize(
    ("paths", "numbers", "unit"),
    [
        (["2024-05-01_p_2.5mW.h5", "2024-05-01_p_10mW.h5"], [2.5, 10], "mW"),
        (["run-5.h5", "run-10.h5"], [5, 10], ""),
        (["delay_-5ns.h5", "delay_-1ns.h5"], [-5, -1], "ns"),
        (["delay-5ns.h5", "delay5ns.h5", "delay+7ns.h5"], [-5, 5, 7], "ns"),
        (["delay--5ns.h5", "delay-5ns.h5"], [-5, 5], "ns"),
        (["500uW.h5", "1p5mW.h5", "500mW.h5"], [0.5, 1.5, 500], "mW"),
        (["day2/10mW/fit.h5", "day2/20mW/fit.h5"], [10, 20], "mW"),
        (["a1/g_1e-3.h5", "a2/g_2e-2.h5"], [0.001, 0.02], ""),
    ],
)
def test_the_number_that_differs_between_the_names(paths, numbers, unit):
    assert (by_name(*paths).numbers, by_name(*paths).unit) == (numbers, unit)


@pytest.mark.parametrize(
    "paths",
    [
        ["run1_10mW.h5", "run2_20mW.h5"],
        ["best.h5", "fit.h5"],
        ["p10.h5", "p10_2.h5"],
        ["delay_m5.h5", "delay_p7.h5"],
        ["5mW.h5", "7dBm.h5"],
    ],
)
def test_names_that_leave_a_doubt_are_refused_with_the_way_out(paths):
    with pytest.raises(QhtError, match="--label"):
        by_name(*paths)


def test_labels_are_numbers_in_one_unit_or_else_words():
    assert by_label("0", "1,5 mW", "2mW", "1W", "−3e-1mW").numbers == [0, 1.5, 2, 1000, -0.3]
    for words in (("ktp10", "ktp2"), ("2025-10-01", "2025-9-30"), ("12:30", "9:15"), ("10,500", "2,500")):
        assert (by_label(*words).numbers, by_label(*words).order()) == (None, [1, 0])
    with pytest.raises(QhtError, match="different units"):
        by_label("5mW", "7")


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--against", "power"], 1, "Its labels are: pump"),
        (["--against", "pump", "--quantity", "squeezing"], 2, "min_variance_db"),
        (["--against", "pump", "--quantity", "rho[2,2]"], 2, "to rho[1,1]"),
        (["--against", "pump", "--quantity", "fidelity"], 2, "--compare"),
        (["--quantity", "n"], 2, "--against"),
    ],
)
def test_a_refusal_names_what_there_is(series, options, status, message):
    outcome = series(*options, "-o", "out.csv")
    assert (outcome.exit_code, Path("out.csv").exists()) == (status, False)
    assert message in " ".join(outcome.stderr.split())


def test_runs_in_different_conventions_are_shown_in_one_and_a_gap_is_named():
    runs = [run_at(1, vacuum_variance=1.0), run_at(2, merit={})]
    text = " ".join(qhtcli.report(runs, against="pump", quantity=["x", "min_variance_db"]).split())
    assert text.count("1.0000 ± 0.0020") == 2
    assert "min_variance_db is missing from" in text


def drawn(results, name, *quantities):
    series = make_series([make_view("a.h5", each) for each in results], "pump", quantities)
    figure = Figure()
    next(plot for plot in series_plots(series) if plot.name == name).draw(figure)
    return figure.axes[0]


def test_the_plot_has_each_run_at_its_setting_with_its_error():
    axes = drawn(map(run_at, POWERS), "squeezing", "max_variance_db", "min_variance_db")
    least, greatest = (np.array(lines.get_segments()) for lines in axes.collections)
    assert least[0] == pytest.approx(np.array([[10, -0.6], [10, -0.4]]))
    assert greatest[-1] == pytest.approx(np.array([[120, 11.8], [120, 12.2]]))
    assert axes.get_xlabel() == "pump (mW)"


def test_angles_on_both_sides_of_zero_lie_together():
    runs = [run_at(k, merit={"min_variance_angle": Estimate(radians(k), 0.01)}) for k in (1, 3, 179)]
    assert drawn(runs, "min_variance_angle", "min_variance_angle").lines[0].get_ydata().tolist() == pytest.approx(
        [1, 3, -1]
    )


@pytest.mark.slow
def test_page_and_figures_show_the_series_whatever_its_label_holds(run):
    for k, word in enumerate(["$x^$", "晶体"]):
        write_result(f"{k}.h5", run_at(k, labels={"$\\bad$": word}))
    options = ["--against", "$\\bad$", "--quantity", "rho[1,0]", "g2", "--figures", "plots", "-o", "page.html"]
    assert run("report", "0.h5", "1.h5", *options).exit_code == 0
    assert [path.name for path in Path("plots").iterdir()] == ["series-rho_1_0.pdf"]
    page = Path("page.html").read_text("utf-8")
    assert page.index("Im rho[1,0]") < page.index("<img") < page.index("undetermined in every run")


@pytest.mark.slow
def test_the_sample_series_gives_the_squeezing_that_it_was_made_with():
    truth, results = runpy.run_path(str(ROOT / "sample_data/pump/make.py"))["variances"], []
    for folder in ROOT.glob("sample_data/pump/*mW"):
        files = sorted(folder.glob("phase_*.csv"))
        samples = qhtcli.import_files(files, vacuum=folder / "vacuum.csv", labels={"pump": folder.name})
        results.append(qhtcli.reconstruct(samples, method="gaussian", dim=0))
    rows = list(csv.DictReader(io.StringIO(qhtcli.report(results, against="pump", format="csv"))))
    deviations = [
        (float(row[name]) - 10 * log10(exact)) / float(row[f"{name}_error"])
        for row in rows
        for name, exact in zip(("min_variance_db", "max_variance_db"), truth(float(row["pump"])), strict=True)
    ]
    assert len(deviations) == 16
    assert 0.5 < np.std(deviations) < 1.6  # The deviation of 16 normal numbers is 1 ± 0.18.
    assert np.abs(deviations).max() < 3.5


def test_a_comma_that_may_part_thousands_is_refused():
    with pytest.raises(QhtError, match="part thousands"):
        by_label("20mW", "1,500mW")


def test_a_quantity_may_have_the_name_of_a_folder(series):
    Path("max_variance_db").mkdir()
    assert series("--against", "pump", "--quantity", "min_variance_db", "max_variance_db").exit_code == 0
