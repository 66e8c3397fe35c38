"""A series: a few quantities of many runs against one setting, such as the pump power, with a row for each run."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan

from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.result import Estimate
from qhtcli.physics.figures import FigureOfMerit
from qhtcli.views.quantity import Quantity, convention, for_reading, measured, real_parts
from qhtcli.views.run_order import Axis, axis_of
from qhtcli.views.table import Row, Table
from qhtcli.views.view import View


@dataclass(frozen=True, eq=False)
class RunSeries:
    """Results in the order of their axis, all in one convention."""

    views: list[View]
    axis: Axis
    quantities: dict[str, list[Estimate]]
    """By each name as it was typed, an estimate for each run. It is NaN where a run lacks the quantity."""
    remarks: list[str]
    """Sentences that a reader of the numbers must know, such as which runs lack a quantity."""

    @property
    def figures(self) -> dict[str, FigureOfMerit]:
        return {key: figure for view in self.views for key, figure in view.figures.items()}

    def for_reading(self, name: str, estimate: Estimate) -> Quantity:
        return for_reading(name, estimate, figures=self.figures)


def make_series(views: Sequence[View], key: str, names: Sequence[str]) -> RunSeries:
    """The quantities `names` against the label `key`. A name is an observable, a key of `merit`, or rho[n,m]."""
    for view in views:
        if view.data.kind == "samples":
            raise QhtError(f"{view.path} holds samples, and a series is made of results. Run `qhtcli optimize` on it.")
    axis = axis_of(views, key)
    order = axis.order()
    runs = [views[i] for i in order]
    quantities, remarks = {}, []
    for name in dict.fromkeys(names or _determined(runs)):
        found = [run.quantity(name) for run in runs]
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
    for index, view in enumerate(series.views):
        parts = real_parts([series.for_reading(name, each[index]) for name, each in series.quantities.items()])
        numbers: Row = {part.name: measured(part.estimate) for part in parts}
        files: Row = {"result file": view.path, "warnings": " ".join(view.warning_codes)}
        rows.append({series.axis.title: series.axis.texts[index]} | numbers | files)
    if not any(row["warnings"] for row in rows):
        rows = [{heading: cell for heading, cell in row.items() if heading != "warnings"} for row in rows]
    first = series.views[0]
    notes = list(series.remarks)
    if any(each.quadrature_power for estimates in series.quantities.values() for each in estimates):
        notes.append(f"For {convention(first.vacuum_variance or 0.25)}.")
    if {view.efficiency for view in series.views} == {first.efficiency} != {1}:
        notes.append(f"Corrected for the efficiency {first.efficiency:g}.")
    if first.compared_with and "fidelity" in series.quantities:
        notes.append(f"The fidelity is to {first.compared_with}.")
    return Table(f"Series against {series.axis.key}", rows, " ".join(notes))


def _determined(runs: list[View]) -> list[str]:
    """Those of the runs' default quantities that any of them determines."""
    found = {name: [each.quantity(name) for each in runs] for run in runs for name in run.default_quantities()}
    determined = [name for name, each in found.items() if any(one and isfinite(one.value.real) for one in each)]
    return determined or list(found)[:1]


def _unknown(name: str, runs: list[View]) -> str:
    listed = ", ".join(dict.fromkeys(key for run in runs for key in run.quantity_names())) or "none"
    remedies = {"fidelity": "It needs --compare STATE.", "negative_volume": "It comes from --method maxlik."}
    remedy = remedies.get(name, "Other observables come from --observable, when the samples are analysed.")
    return f"--quantity {name}: none of the results has it. They have {listed}. {remedy}"
