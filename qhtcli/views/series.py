"""A series: a few quantities of many runs against one setting, such as the pump power, with a row for each run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.result import Estimate, Result
from qhtcli.physics.figures import FIGURES
from qhtcli.views.entry import Entry
from qhtcli.views.one_mode.quantities import element, for_reading, measured, real_parts
from qhtcli.views.one_mode.summary import convention
from qhtcli.views.run_order import Axis, axis_of
from qhtcli.views.table import Row, Table

DEFAULT_QUANTITIES = ("n", *(key for key, figure in FIGURES.items() if figure.is_in_series))
"""Without --quantity, a series has those of these that any of its runs determines."""

_ELEMENT = re.compile(r"rho\[\s*(\d{1,6})\s*,\s*(\d{1,6})\s*\]")


@dataclass(frozen=True, eq=False)
class RunSeries:
    """Results in the order of their axis, all in one convention."""

    entries: list[Entry]
    axis: Axis
    quantities: dict[str, list[Estimate]]
    """By each name as it was typed, an estimate for each run. It is NaN where a run lacks the quantity."""
    remarks: list[str]
    """Sentences that a reader of the numbers must know, such as which runs lack a quantity."""


def make_series(entries: Sequence[Entry], key: str, names: Sequence[str]) -> RunSeries:
    """The quantities `names` against the label `key`. A name is an observable, a key of `merit`, or rho[n,m]."""
    for entry in entries:
        if not isinstance(entry.data, Result):
            raise QhtError(f"{entry.path} holds samples, and a series is made of results. Run `qhtcli optimize` on it.")
    axis = axis_of(entries, key)
    order = axis.order()
    runs = [entries[i] for i in order]
    quantities, remarks = {}, []
    for name in dict.fromkeys(names or _determined(runs)):
        found = [_estimate(run, name) for run in runs]
        lacking = [run.path for run, each in zip(runs, found, strict=True) if each is None]
        if len(lacking) == len(runs):
            raise OptionError(_unknown(name, runs))
        if lacking:
            remarks.append(f"{name} is missing from {', '.join(lacking)}.")
        is_complex = any(each and each.error_imag is not None for each in found)
        quantities[name] = [each or Estimate(nan, nan, nan if is_complex else None) for each in found]
    if stale := [run.path for run in runs if quantities.keys() & run.to_redo]:
        remarks.append(f"Reconstruct {', '.join(stale)} again: a fit stored by an earlier version can be biased here.")
    if len({run.efficiency for run in runs}) > 1:
        remarks.append("The runs are corrected for different efficiencies.")
    return RunSeries(runs, axis.taken(order), quantities, remarks)


def series_table(series: RunSeries) -> Table:
    """A row for each run, with angles in degrees and a complex quantity as its two parts."""
    rows: list[Row] = []
    for index, entry in enumerate(series.entries):
        parts = real_parts([for_reading(name, each[index]) for name, each in series.quantities.items()])
        numbers: Row = {part.name: measured(part.estimate) for part in parts}
        files: Row = {"result file": entry.path, "warnings": " ".join(entry.warning_codes)}
        rows.append({series.axis.title: series.axis.texts[index]} | numbers | files)
    if not any(row["warnings"] for row in rows):
        rows = [{heading: cell for heading, cell in row.items() if heading != "warnings"} for row in rows]
    first = series.entries[0]
    notes = list(series.remarks)
    if any(each.quadrature_power for estimates in series.quantities.values() for each in estimates):
        notes.append(f"For {convention(first.data.vacuum_variance)}.")
    if {entry.efficiency for entry in series.entries} == {first.efficiency} != {1}:
        notes.append(f"Corrected for the efficiency {first.efficiency:g}.")
    if first.comparison and "fidelity" in series.quantities:
        notes.append(f"The fidelity is to {first.comparison.state}.")
    return Table(f"Series against {series.axis.key}", rows, " ".join(notes))


def _estimate(entry: Entry, name: str) -> Estimate | None:
    assert isinstance(entry.data, Result)
    if indices := _ELEMENT.fullmatch(name):
        n, m = int(indices[1]), int(indices[2])
        return element(entry.data.rho, n, m) if max(n, m) < len(entry.data.rho.value) else None
    return entry.data.observables.get(name) or entry.merit.get(name)


def _determined(runs: list[Entry]) -> list[str]:
    found = {name: [_estimate(run, name) for run in runs] for name in DEFAULT_QUANTITIES}
    return [name for name, each in found.items() if any(one and isfinite(one.value.real) for one in each)] or ["n"]


def _unknown(name: str, runs: list[Entry]) -> str:
    results = [run.data for run in runs if isinstance(run.data, Result)]
    known = [key for result in results for key in result.observables] + [key for run in runs for key in run.merit]
    dim = max(len(result.rho.value) for result in results)
    listed = ", ".join(dict.fromkeys(known)) + (f", and rho[0,0] to rho[{dim - 1},{dim - 1}]" if dim > 0 else "")
    remedies = {"fidelity": "It needs --compare STATE.", "negative_volume": "It comes from --method maxlik."}
    remedy = remedies.get(name, "Other observables come from --observable, when the samples are analysed.")
    return f"--quantity {name}: none of the results has it. They have {listed}. {remedy}"
