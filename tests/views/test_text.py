import json
import re

import numpy as np
import pytest
from rich.cells import cell_len

from qhtcli.core.notices import Notice
from qhtcli.core.result import Consistency, Estimate, Settings
from qhtcli.files.results import write_result
from qhtcli.physics.state_names import parse_state
from qhtcli.views.formats.text import text_report
from qhtcli.views.kinds import make_view
from qhtcli.views.one_mode.bar_chart import bar_chart
from qhtcli.views.style import Detail, Screen
from tests.views import examples


def words(outcome):
    return " ".join(outcome.stdout.split())


def test_plain_stands_beside_optimised_with_gamma_and_the_choice(report):
    text = words(report(examples.adaptive(warnings=(examples.OFFSET,))))
    assert text.startswith("best.h5 ")
    for expected in (
        "n 1.2500 ± 0.0062 1.2500 ± 0.0031 0.750 III/10",
        "Im a 0.5000 ± 0.0040 0.5000 ± 0.0020",
        "rho[0,0] 0.2865 ± 0.0040 0.2865 ± 0.0020 0.750 I/3",
        "g2 undetermined undetermined",
        "vacuum variance 0.25",
        "fixed: 6 equally spaced phases",
        "passed: χ² = 9.5 on 10 degrees of freedom",
        f"offset: {examples.OFFSET.message}",
    ):
        assert expected in text


def test_a_forced_family_and_a_failed_test_are_named(report):
    changes = {"consistency": Consistency(2000, 4, 0), "warnings": (Notice("inconsistent", "No state gives this."),)}
    text = words(report(examples.adaptive(settings=Settings(family="I", count=3), **changes)))
    assert "family I, M = 3, fitted on all samples" in text
    assert "failed: χ² = 2000.0 on 4 degrees of freedom, p < 1e-300" in text


def test_a_value_that_the_guard_kept_plain_is_marked(report):
    kept, useless = (examples.observables(gamma=0.0, choice="plain", shift=shift) for shift in (-6.0, 1.0))
    text = words(report(examples.adaptive(0, observables={"n": kept["n"], "x": useless["x"]})))
    assert "0.0062 0.000 plain* x" in text
    assert "0.0020 0.000 plain γ" in text
    assert "* Kept plain" in text


def test_the_subensemble_error_is_shown_on_request(report):
    assert "0.0071" not in words(report(examples.kernel()))
    text = words(report(examples.kernel(), "--subensemble"))
    assert "n 1.2500 ± 0.0062 0.0071" in text
    assert "Im a 0.5000 ± 0.0040 0.0041" in text


def test_a_missing_error_is_never_zero(report):
    text = words(report(examples.maxlik(bootstrap=0)))
    assert set(re.findall(r"± (\S+)", text)) == {"unknown"}
    assert "--bootstrap" in text


@pytest.mark.parametrize(
    ("result", "said", "absent"),
    [
        (examples.kernel(0), "observables only", "rho["),
        (examples.phase_averaged(), "Undetermined: the data is phase-averaged", "rho[1,0]"),
        (examples.undetermined(), "Every element is undetermined", "rho["),
    ],
)
def test_what_a_result_lacks_is_said_plainly(report, result, said, absent):
    text = words(report(result))
    assert said in text
    assert absent not in text
    assert "nan" not in text


def test_a_large_matrix_is_shown_where_the_state_is(report):
    rho = examples.matrix(parse_state("coherent:alpha=7j").density_matrix(100), 0.001)
    text = report(examples.kernel(100, rho=rho)).stdout
    assert "rho[49,49]" in text
    assert "rho[0,0]" not in text
    assert len(text.splitlines()) < 100


def test_all_elements_lists_the_whole_lower_triangle(report):
    text = report(examples.kernel(14), "--all-elements").stdout
    assert set(re.findall(r"rho\[(\d+),(\d+)\]", text)) == {(str(n), str(m)) for n in range(14) for m in range(n + 1)}


@pytest.mark.parametrize("width", [50, 80, 200])
def test_a_terminal_of_any_width_shows_every_number_that_a_pipe_gets(width):
    long_name = {"fidelity:squeezed:nbar=4,angle=90deg,alpha=1+0.5j": Estimate(0.987654321, 1.2e-8)}
    entries = [make_view("a.h5", examples.adaptive()), make_view("k.h5", examples.kernel(observables=long_name))] * 2
    piped, shown = (text_report(entries, Detail(subensemble=True), Screen(each)) for each in (None, width))
    assert "0.987654321 ± 0.000000012" in piped
    assert sorted(re.findall(r"\S+ ± \S+", shown)) == sorted(re.findall(r"\S+ ± \S+", piped))
    assert max(map(cell_len, shown.splitlines())) <= width


def test_the_comparison_comes_first_and_numbered_files_in_their_order(run):
    paths = [f"{power}mW.h5" for power in (100, 10, 2.5)]
    for path in paths:
        write_result(path, examples.kernel(0))
    assert words(run("report", *paths)).startswith("Side by side quantity 1: 2.5mW.h5 2: 10mW.h5 3: 100mW.h5")
    assert [each["path"] for each in json.loads(run("report", *paths, "--format", "json").stdout)["results"]] == paths


def test_only_a_fit_of_the_first_release_says_what_to_redo(report, as_json):
    old, new = examples.maxlik(first_release=True), examples.maxlik()
    assert "Reconstruct again before you quote the squeezing" in words(report(old))
    assert "Reconstruct again" in report(old, "--format", "csv", "--strict").stderr
    assert {"negative_volume", "variance:phase=30deg"} <= set(as_json(old)["redo"])
    assert "n" not in as_json(old)["redo"]
    assert "bias" not in report(new).output


def test_several_results_stand_side_by_side(run):
    write_result("a.h5", examples.adaptive())
    write_result("k.h5", examples.kernel(0, vacuum_variance=1.0))
    table = words(run("report", "a.h5", "k.h5")).partition("Side by side")[2]
    assert "vacuum variance 0.25 1 " in table
    assert "x 1.0000 ± 0.0010 2.0000 ± 0.0040" in table


def test_a_file_name_is_neither_markup_nor_an_escape_sequence(run):
    name = "[bold red]a[0]:smile:\x1b[2J\n\u202e.h5"
    write_result(name, examples.kernel(warnings=(Notice("drift", f"{name} drifts. [/]"),)))
    text = run("report", name, name).stdout
    assert r"1: [bold red]a[0]:smile:\x1b[2J\n\u202e.h5" in text.splitlines()
    assert not {"\x1b", "\u202e"} & set(text)


def test_the_bars_are_as_high_as_the_probabilities():
    rho = examples.matrix(np.diag([0.5, 0.2, 0, 0.3, np.nan]).astype(complex), 0.01)
    *rows, _, labels = bar_chart(rho, 80)
    columns = ["".join(row.ljust(80)[labels.index(str(n))] for row in rows) for n in range(5)]
    assert columns == ["█████", "   ██", "     ", "  ███", "    ?"]


@pytest.mark.parametrize("width", [30, 80])
def test_the_chart_of_a_wide_state_fits_the_terminal(width):
    rho = examples.matrix(parse_state("thermal:nbar=50").density_matrix(200), 1e-6)
    assert width / 2 < max(map(len, bar_chart(rho, width))) <= width
