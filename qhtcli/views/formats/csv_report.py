"""The CSV report: one tidy table, with a row for each quantity of each file. Each kind has fixed columns."""

import csv
import io
from collections.abc import Sequence
from math import isfinite
from typing import Any

from qhtcli.core.result import Estimate
from qhtcli.core.safe_text import spreadsheet_text
from qhtcli.views.quantity import imaginary
from qhtcli.views.series import RunSeries
from qhtcli.views.view import Json, View


def csv_report(views: Sequence[View]) -> str:
    """Every digit of every number. A cell that is undetermined, or does not apply, is empty."""
    stream = io.StringIO()
    columns = list(dict.fromkeys(column for view in views for column in view.csv_columns))
    writer = csv.DictWriter(stream, columns, lineterminator="\n")
    writer.writeheader()
    for view in views:
        shared = {"path": view.path, "warnings": " ".join(view.warning_codes)}
        writer.writerows({name: _cell(value) for name, value in (shared | row).items()} for row in view.csv_rows())
    return stream.getvalue()


def series_csv(series: RunSeries) -> str:
    """A row for each run: path, KEY, then NAME and NAME_error for each quantity, then warnings.

    The imaginary parts of complex quantities come last, so that the other columns have the same places for any NAME.
    """
    axis = series.axis
    columns: list[tuple[str, Sequence[Any]]] = [("path", [view.path for view in series.views])]
    settings = axis.numbers and [int(number) if number.is_integer() else number for number in axis.numbers]
    columns.append((axis.key, settings or axis.texts))
    last: list[tuple[str, Sequence[Any]]] = [("warnings", [" ".join(view.warning_codes) for view in series.views])]
    for name, estimates in series.quantities.items():
        numbers = [estimate_cells(each) for each in estimates]
        for key, suffix in (("value", ""), ("error", "_error"), ("imag", "_imag"), ("error_imag", "_imag_error")):
            if key in numbers[0]:
                (last if "imag" in key else columns).append((name + suffix, [each[key] for each in numbers]))
    stream = io.StringIO()
    rows = zip(*([heading, *cells] for heading, cells in columns + last), strict=True)
    csv.writer(stream, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return stream.getvalue()


def estimate_cells(estimate: Estimate) -> Json:
    numbers = {"value": estimate.value.real, "error": estimate.error}
    if estimate.error_imag is None:
        return numbers
    return numbers | {"imag": imaginary(estimate.value), "error_imag": estimate.error_imag}


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    if isinstance(value, int):
        return str(value)
    return repr(float(value)) if value is not None and isfinite(value) else ""
