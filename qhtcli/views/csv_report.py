"""The CSV report: one tidy table, with a row for each quantity of each file and the same columns every time."""

import csv
import io
from collections.abc import Iterator, Sequence
from math import isfinite
from typing import Any

import numpy as np

from qhtcli.core.result import Description, Estimate, Result
from qhtcli.core.safe_text import spreadsheet_text
from qhtcli.views.entry import Entry
from qhtcli.views.one_mode.quantities import (
    Quantity,
    elements,
    gaussian_moments,
    imaginary,
    merits,
    observables,
)
from qhtcli.views.series import RunSeries

COLUMNS = (
    *("path", "kind", "quantity", "value", "error", "imag", "error_imag", "gamma", "choice"),
    *("plain_value", "plain_error", "plain_imag", "plain_error_imag"),
    *("subensemble_error", "subensemble_error_imag", "exact", "exact_imag", "n", "m", "phase"),
    *("method", "samples", "efficiency", "vacuum_variance", "phase_design", "warnings"),
)

Row = dict[str, Any]


def csv_report(entries: Sequence[Entry]) -> str:
    """Every digit of every number. A cell that is undetermined, or does not apply, is empty."""
    stream = io.StringIO()
    writer = csv.DictWriter(stream, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for entry in entries:
        shared = _shared(entry)
        writer.writerows({name: _cell(value) for name, value in (shared | row).items()} for row in _rows(entry))
    return stream.getvalue()


def series_csv(series: RunSeries) -> str:
    """A row for each run: path, KEY, then NAME and NAME_error for each quantity, then warnings.

    The imaginary parts of complex quantities come last, so that the other columns have the same places for any NAME.
    """
    axis = series.axis
    columns: list[tuple[str, Sequence[Any]]] = [("path", [entry.path for entry in series.entries])]
    settings = axis.numbers and [int(number) if number.is_integer() else number for number in axis.numbers]
    columns.append((axis.key, settings or axis.texts))
    last: list[tuple[str, Sequence[Any]]] = [("warnings", [" ".join(entry.warning_codes) for entry in series.entries])]
    for name, estimates in series.quantities.items():
        numbers = [_numbers(each) for each in estimates]
        for key, suffix in (("value", ""), ("error", "_error"), ("imag", "_imag"), ("error_imag", "_imag_error")):
            if key in numbers[0]:
                (last if "imag" in key else columns).append((name + suffix, [each[key] for each in numbers]))
    stream = io.StringIO()
    rows = zip(*([heading, *cells] for heading, cells in columns + last), strict=True)
    csv.writer(stream, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return stream.getvalue()


def _shared(entry: Entry) -> Row:
    data = entry.data
    return {
        "path": entry.path,
        "method": data.method if isinstance(data, Result) else None,
        "samples": data.samples,
        "efficiency": entry.efficiency,
        "vacuum_variance": data.vacuum_variance,
        "phase_design": data.phase_design,
        "warnings": " ".join(entry.warning_codes),
    }


def _rows(entry: Entry) -> Iterator[Row]:
    data = entry.data
    if isinstance(data, Result):
        yield from (_row("observable", each) for each in observables(data, entry.comparison))
        yield from (_row("merit", each) for each in merits(entry))
        yield from (_row("gaussian", each) for each in gaussian_moments(data))
        indices = [(n, m) for n, m in np.ndindex(data.rho.value.shape)]
        for (n, m), each in zip(indices, elements(data, entry.comparison, indices), strict=True):
            yield _row("rho", each) | {"n": n, "m": m}
    else:
        yield from _phase_rows(data)
    if test := data.consistency:
        # Not "p", which is the name of an observable.
        for name, value in (("chi2", test.chi2), ("dof", test.dof), ("p_value", test.p)):
            yield {"kind": "consistency", "quantity": name, "value": value}


def _phase_rows(description: Description) -> Iterator[Row]:
    for j, error in enumerate(description.mean_errors):
        row = {"kind": "phase", "phase": None if description.phases is None else description.phases[j]}
        yield row | {"quantity": "count", "value": int(description.counts[j])}
        yield row | {"quantity": "mean", "value": description.means[j], "error": error}
        yield row | {"quantity": "variance", "value": description.variances[j]}


def _row(kind: str, quantity: Quantity) -> Row:
    estimate = quantity.estimate
    row = {"kind": kind, "quantity": quantity.name, **_numbers(estimate)}
    row |= {
        name: getattr(estimate, name) for name in ("gamma", "choice", "subensemble_error", "subensemble_error_imag")
    }
    if quantity.plain:
        row |= {f"plain_{name}": number for name, number in _numbers(quantity.plain).items()}
    if quantity.exact is not None:
        row |= {"exact": quantity.exact.real, "exact_imag": imaginary(quantity.exact) if "imag" in row else None}
    return row


def _numbers(estimate: Estimate) -> Row:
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
