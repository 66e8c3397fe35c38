import csv
import io
from math import sqrt
from pathlib import Path

import pytest

from qhtcli.files.results import write_result
from tests.views import examples


def read(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_many_results_make_one_table_with_a_row_for_each_quantity(run):
    results = {
        "a.h5": examples.adaptive(3, warnings=(examples.OFFSET,)),
        "m.h5": examples.maxlik(),
        "z.h5": examples.kernel(0),
    }
    for name, result in results.items():
        write_result(name, result)
    assert run("report", *results, "-o", "summary.csv", "--vacuum-variance", 0.5).exit_code == 0
    rows = read(Path("summary.csv").read_text())
    table = {(row["path"], row["quantity"]): row for row in rows}
    assert len(table) == len(rows) == 3 * (5 + 3) + 3**2 + 12**2 + 3
    x = table["a.h5", "x"]
    assert [float(x[key]) for key in ("value", "error", "plain_error")] == pytest.approx(
        [sqrt(2) * k for k in (1, 1e-3, 2e-3)]
    )
    assert (x["gamma"], x["choice"], x["warnings"], x["vacuum_variance"]) == ("0.75", "III/10", "offset", "0.5")
    element = table["a.h5", "rho[0,1]"]
    assert complex(float(element["value"]), float(element["imag"])) == results["a.h5"].rho.value[0, 1]
    assert (element["n"], element["m"], element["error_imag"]) == ("0", "1", "0.001")
    assert table["m.h5", "purity"]["kind"] == "merit"
    assert table["z.h5", "g2"]["value"] == table["z.h5", "n"]["gamma"] == ""


def test_the_columns_do_not_depend_on_the_result(report):
    outputs = [
        report(each, "--format", "csv").stdout for each in (examples.kernel(0), examples.adaptive(), examples.maxlik())
    ]
    assert len({output.splitlines()[0] for output in outputs}) == 1


def test_a_missing_error_is_an_empty_cell(report):
    assert {row["error"] for row in read(report(examples.maxlik(bootstrap=0), "--format", "csv").stdout)} == {""}


@pytest.mark.parametrize("name", ["=1+1.h5", "+1.h5", "-1.h5", "@SUM(1,2).h5", " =1.h5"])
def test_a_file_name_is_no_formula_and_a_negative_number_stays_a_number(run, name):
    write_result(name, examples.kernel(2))
    rows = read(run("report", "--format", "csv", "--", name).stdout)
    assert {row["path"] for row in rows} == {"'" + name}
    assert min(float(row["imag"] or 0) for row in rows) < 0
