"""What a workbook holds besides values: formulas, formats and hidden rows."""

import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from qhtcli.lab.tables.sheet_cells import SheetCells

X = np.random.default_rng(3).normal(size=30).round(6)
DEGREES = np.repeat([0.0, 60, 120], 10)


def book(**columns):
    """A workbook with these columns under their names. A string is a formula for every row."""
    workbook = openpyxl.Workbook()
    workbook.active.append(list(columns))
    for row in zip(
        *([one] * len(X) if isinstance(one, str) else one.tolist() for one in columns.values()), strict=True
    ):
        workbook.active.append(row)
    return workbook


def saved(workbook, values=(), asks_to_calculate=True):
    """The file, in which the formulas have these `values` in turn, and the rest have none."""
    workbook.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as source, zipfile.ZipFile("data.xlsx", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v></v>", "<v />").replace("<v/>", "<v />")
            for value in values:
                text = text.replace("</f><v />", f"</f><v>{value}</v>", 1)
            target.writestr(name, text if asks_to_calculate else text.replace('fullCalcOnLoad="1"', ""))
    Path("plain.xlsx").unlink()
    return "data.xlsx"


@pytest.mark.parametrize("values", [(), [0] * 90], ids=["as openpyxl writes", "as XlsxWriter writes"])
@pytest.mark.parametrize(
    ("columns", "letter"),
    [
        ({"x": X, "phase_deg": "=3*ROW()"}, "B"),
        ({"phase_deg": DEGREES, "raw": X, "x": "=B2/7"}, "C"),
        ({"phase_deg": DEGREES, "raw": X, "scaled": "=B2/7"}, "C"),
        ({"0deg": X, "90deg": "=-A2"}, "B"),
        ({"x": "=RAND()"}, "A"),
    ],
)
def test_formulas_that_were_never_calculated_are_named(refused, values, columns, letter):
    message = refused(saved(book(**columns), values))
    assert f"formulas in column {letter}, from row 2" in message
    assert "Open it in a spreadsheet and save it" in message


def test_one_uncalculated_sample_and_a_sheet_of_formulas_do_not_vanish(refused):
    workbook = book(x=X, phase_deg=DEGREES)
    workbook.active["A9"] = "=A8"
    assert "column A, from row 9" in refused(saved(workbook))
    workbook = book(raw=X, phase_deg=DEGREES)
    scaled = workbook.create_sheet("scaled")
    for row in range(2, 32):
        scaled.append([f"=Sheet!A{row}/7", f"=Sheet!B{row}"])
    assert "sheets Sheet, scaled" in refused(saved(workbook))


def test_formulas_with_values_are_read_and_so_are_true_zeros(imported):
    workbook = book(x=X, phase_deg="=60*C2")
    imported(saved(workbook, DEGREES)).match(X, DEGREES)
    imported(saved(workbook, [0] * 30, asks_to_calculate=False)).match(X, 0)


def test_uncalculated_formulas_that_are_not_read_do_not_matter(imported):
    imported(saved(book(x=X, phase_deg=DEGREES, square="=A2^2"))).match(X, DEGREES)
    imported(saved(book(raw=X, phase_deg=DEGREES, x="=A2/7")), "--x-column", "raw").match(X, DEGREES)
    workbook = book(volts=X, phase_deg=DEGREES)
    workbook.active["E2"] = "=AVERAGE(A:A)"
    workbook.active["A33"] = "=STDEV(A2:A31)"
    workbook.active.insert_rows(1)
    workbook.active["A1"] = "=TODAY()"
    imported(saved(workbook)).match(X, DEGREES)


def test_a_format_or_a_remark_far_from_the_table_adds_no_cells(imported):
    workbook = book(x=X, phase_deg=DEGREES)
    workbook.active["XFD1"].number_format = workbook.active["A1048576"].number_format = "0.00"
    workbook.active["XFD4"] = "checked"
    opened = openpyxl.load_workbook(name := saved(workbook), read_only=True)
    assert sum(map(len, SheetCells(opened.active, False).lines())) < 30 * len(X)
    opened.close()
    imported(name).match(X, DEGREES)


def test_hidden_rows_are_read_with_a_warning(imported):
    workbook = book(x=X, phase_deg=DEGREES)
    assert "hidden" not in imported(saved(workbook)).said
    for row in (5, 6, 20):
        workbook.active.row_dimensions[row].hidden = True
    samples = imported(saved(workbook), "--remove-offset")
    assert samples.codes.count("hidden-rows") == 1
    assert "3 rows, from row 5 on" in samples.said
    assert len(samples.x) == len(X)


def test_no_other_reader_gets_the_zeros_of_a_spare_column(refused, run):
    name = saved(book(I="=B2/2", Q=X), [0] * 30)
    assert "never calculated" in refused(name, "--heterodyne")
    trace = ("--segment", "2", "--mode", "boxcar:start=0,stop=2", "--phases", "none", "-o", "out.h5")
    Path("vacuum.xlsx").write_bytes(Path(name).read_bytes())
    assert "never calculated" in run("extract", name, "--vacuum", "vacuum.xlsx", "--channel", "I", *trace).stderr
