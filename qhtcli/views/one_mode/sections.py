"""The tables that a report holds, with their titles and notes."""

from dataclasses import replace
from functools import partial
from math import degrees, nan

import numpy as np

from qhtcli.core.result import Description, Result
from qhtcli.core.rounding import fixed, rounded, significant
from qhtcli.physics.figures import FIGURES
from qhtcli.views.one_mode.bar_chart import bar_chart
from qhtcli.views.one_mode.density_matrix import largest_coherences, lower_triangle, photon_numbers
from qhtcli.views.one_mode.entry import Entry
from qhtcli.views.one_mode.quantities import (
    comparison_rows,
    elements,
    estimate_table,
    gaussian_moments,
    named_merits,
    observables,
)
from qhtcli.views.one_mode.summary import folding, lost_in_noise
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table
from qhtcli.views.view import cells

COMPARED_PHOTON_NUMBERS = 4
"""The diagonal elements that stand in a comparison of several results."""


def main_tables(entry: Entry, detail: Detail) -> list[Table]:
    """The figures of merit and the observables of a result, or the moments of a sample file."""
    data = entry.data
    if isinstance(data, Description):
        return [_moments(data)]
    tables = [estimate_table("Figures of merit", named_merits(entry), _merit_note(entry, data))] if entry.merit else []
    if data.gaussian:
        tables.append(estimate_table("Gaussian state", gaussian_moments(data), ""))
    note = "γ is the share of the variance that the null functions (family/M) removed." if data.plain else ""
    return [*tables, estimate_table("Observables", observables(data, entry.comparison), note, detail.subensemble)]


def _merit_note(entry: Entry, result: Result) -> str:
    merit, notes = entry.merit, []
    if "min_variance_db" in merit and np.isfinite(merit["min_variance_db"].value):
        notes.append("0 dB is the shot noise.")
        if any(np.isnan(each.value) for key, each in merit.items() if key in FIGURES and FIGURES[key].period):
            notes.append("The noise is the same at every phase within its errors, so it has no angles.")
    if lost := [FIGURES[key].label for key in lost_in_noise(result)]:
        notes.append(f"Kernels cannot give the {' or '.join(lost)} of this data: use --method maxlik.")
    if not entry.to_redo:
        notes += [each.note for key, each in FIGURES.items() if each.note and key in merit and merit[key].error >= 0]
    if entry.comparison:
        notes.append(f"The fidelity (the squared kind) is to {entry.comparison.state}. {entry.comparison.note}")
    return " ".join(notes)


def matrix_tables(entry: Entry, detail: Detail) -> list[Table]:
    """The diagonal of ρ and the elements below it, and the comparison with an exact state."""
    result = entry.data
    if not isinstance(result, Result):
        return []
    rho, tables = result.rho, []
    numbers = range(len(rho.value)) if detail.all_elements else photon_numbers(rho)
    below = lower_triangle(rho) if detail.all_elements else largest_coherences(rho)
    diagonal = elements(result, entry.comparison, [(n, n) for n in numbers])
    coherences = elements(result, entry.comparison, below if result.phase_design != "none" else [])
    if np.isfinite(rho.value).any():
        photons = estimate_table("Photon numbers", diagonal, _left_out(result, numbers), detail.subensemble)
        tables.append(replace(photons, picture=partial(bar_chart, rho)))
        if len(rho.value) > 1:
            note = _coherence_note(result, below)
            tables.append(estimate_table("Off-diagonal elements", coherences, note, detail.subensemble))
    elif rho.value.size:
        tables.append(Table("Density matrix", [], "Every element is undetermined: the warnings say why."))
    if entry.comparison:
        known = [each for each in diagonal + coherences if np.isfinite(each.estimate.value)]
        figures = [each for each in named_merits(entry) if np.isfinite(each.estimate.value)]
        rows = comparison_rows(figures + observables(result, entry.comparison) + known)
        tables.append(Table(f"Compared with {entry.comparison.state}", rows))
    return [replace(table, foldable=True) for table in tables]


def _left_out(result: Result, shown: range) -> str:
    count = len(result.rho.value) - len(shown)
    return f"None of the other {count} stands out from zero; --all-elements lists them." if count else ""


def _coherence_note(result: Result, shown: list[tuple[int, int]]) -> str:
    if result.phase_design == "none":
        return "Undetermined: the data is phase-averaged."
    dim = len(result.rho.value)
    total, missing = dim * (dim - 1) // 2, int(np.tril(~np.isfinite(result.rho.value), -1).sum())
    note = "rho[n,m] = ⟨n|ρ|m⟩."
    if len(shown) < total - missing:
        note += f" Of {total}, these {len(shown)} stand out most; --all-elements lists all."
    return note + (f" Undetermined: {missing} of {total}." if missing else "")


def _moments(description: Description) -> Table:
    phases = description.phases if description.phases is not None else [nan] * len(description.counts)
    rows: list[Row] = [
        {
            "phase (deg)": "all" if description.phases is None else fixed(degrees(phase), 2),
            "samples": f"{int(count):,}",
            "mean of x": rounded(mean, error),
            "variance of x": significant(variance, 4, zeros=True),
        }
        for phase, count, mean, error, variance in zip(
            phases, description.counts, description.means, description.mean_errors, description.variances, strict=True
        )
    ]
    note = (
        "Each row is a range of phases, named by their mean. " if description.phase_design in ("random", "scan") else ""
    )
    return Table("Quadratures", rows, (note + folding(description.histogram)).strip(), foldable=True)


def column_groups(entry: Entry) -> dict[str, Row]:
    """The cells of one column: the facts, the labels, the figures of merit, the observables, the photon numbers."""
    data = entry.data
    head: Row = {
        "method": data.method if isinstance(data, Result) else "samples",
        "samples": f"{data.samples:,}",
        "efficiency": f"{entry.efficiency:.4g}",
        "phase design": data.phase_design,
        "vacuum variance": f"{data.vacuum_variance:g}",
        "warnings": str(len(data.warnings)),
    }
    labels: Row = {f"label {key}": text for key, text in entry.labels.items()}
    if not isinstance(data, Result):
        return {"facts": head, "labels": labels}
    first = elements(data, None, [(n, n) for n in range(min(len(data.rho.value), COMPARED_PHOTON_NUMBERS))])
    groups = {"merit": named_merits(entry), "observables": observables(data, None), "photon numbers": first}
    return {"facts": head, "labels": labels, **{name: cells(group) for name, group in groups.items()}}
