"""Observables, figures of merit and elements of ρ as one kind of thing, and the rows that they make in a table."""

from collections.abc import Iterable, Sequence
from math import isfinite, nan

import numpy as np

from qhtcli.core.result import LARGE_SHIFT, Estimate, Result
from qhtcli.core.rounding import UNDETERMINED, fixed, rounded, significant
from qhtcli.physics.figures import FIGURES
from qhtcli.views.one_mode.entry import Comparison, Entry, unit
from qhtcli.views.quantity import Quantity, element, for_reading, measured, real_parts, scaled
from qhtcli.views.table import Row, Table


def observables(result: Result, comparison: Comparison | None) -> list[Quantity]:
    plain = result.plain.observables if result.plain else {}
    exact = comparison.observables if comparison else {}
    return [Quantity(name, each, plain.get(name), exact.get(name)) for name, each in result.observables.items()]


def merits(entry: Entry) -> list[Quantity]:
    """The figures of merit by their JSON keys, in the order of their table."""
    merit, exact = entry.merit, entry.comparison.merit if entry.comparison else {}
    return [
        Quantity(key, merit[key], exact=exact.get(key)) for key in dict.fromkeys([*FIGURES, *merit]) if key in merit
    ]


def named_merits(entry: Entry) -> list[Quantity]:
    return [for_reading(each.name, each.estimate, each.exact) for each in merits(entry)]


def gaussian_moments(result: Result) -> list[Quantity]:
    """The mean and the covariance of a Gaussian fit, in the result's convention."""
    if not (fit := result.gaussian):
        return []
    values, errors = [*fit.mean, *fit.covariance[np.triu_indices(2)]], fit.errors
    if not np.isfinite(result.observables["x"].value):  # A tracked phase that is known only modulo π.
        values[:2] = errors[:2] = nan, nan
    names = {"mean[x]": 1, "mean[p]": 1, "covariance[x,x]": 2, "covariance[x,p]": 2, "covariance[p,p]": 2}
    return [
        Quantity(name, scaled(Estimate(float(value), float(error)), unit(result.vacuum_variance, power)))
        for (name, power), value, error in zip(names.items(), values, errors, strict=True)
    ]


def elements(result: Result, comparison: Comparison | None, indices: Iterable[tuple[int, int]]) -> list[Quantity]:
    return [
        Quantity(
            f"rho[{n},{m}]",
            element(result.rho, n, m),
            element(result.plain.rho, n, m) if result.plain else None,
            complex(comparison.rho[n, m]) if comparison else None,
        )
        for n, m in indices
    ]


def was_kept_plain(estimate: Estimate) -> bool:
    """Whether the optimiser kept the plain value because its best candidate lay too far from it."""
    return estimate.choice == "plain" and abs(estimate.shift or 0) > LARGE_SHIFT


def estimate_table(title: str, quantities: Sequence[Quantity], note: str, subensemble: bool = False) -> Table:
    """Value ± error, and in an adaptive result the plain value, γ and the null functions that were chosen."""
    subensemble = subensemble and any(isfinite(each.estimate.subensemble_error) for each in quantities)
    if any(was_kept_plain(each.estimate) for each in quantities):
        note += f" * Kept plain: null functions shift it by over {LARGE_SHIFT}σ of that shift, as on faulty data."
    return Table(title, [_estimate_row(each, subensemble) for each in real_parts(quantities)], note.strip())


def _estimate_row(quantity: Quantity, subensemble: bool) -> Row:
    estimate = quantity.estimate
    known = isfinite(estimate.value.real)
    row: Row = {"quantity": quantity.name}
    if quantity.plain:
        row["plain"] = measured(quantity.plain)
    row["optimised" if quantity.plain else "value"] = measured(estimate)
    if subensemble:
        row["subensemble"] = significant(estimate.subensemble_error, 2, zeros=True) if known else ""
    if quantity.plain:
        row["γ"] = fixed(estimate.gamma, 3) if known and estimate.gamma is not None else ""
        row["choice"] = (estimate.choice or "") + ("*" if was_kept_plain(estimate) else "") if known else ""
    return row


def comparison_rows(quantities: Sequence[Quantity]) -> list[Row]:
    """Each estimate beside the exact value, and their difference in standard errors."""
    return [
        _comparison_row(each.name, each.estimate, each.exact.real)
        for each in real_parts(quantities)
        if each.exact is not None
    ]


def _comparison_row(name: str, estimate: Estimate, exact: float) -> Row:
    cell = measured(estimate)
    has_error = estimate.error > 0 and cell.value != UNDETERMINED
    deviation = (estimate.value.real - exact) / estimate.error if has_error else nan
    return {
        "quantity": name,
        "measured": cell,
        "exact": rounded(exact, estimate.error).value if has_error else significant(round(exact, 12)),
        "deviation": f"{round(deviation, 1) + 0.0:+.1f}σ" if isfinite(deviation) else "",
    }
