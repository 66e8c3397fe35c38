"""A table of rounded numbers, which the terminal and the page each draw in their own way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import degrees, isfinite, nan

from qhtcli.estimation.result import LARGE_SHIFT, Estimate
from qhtcli.report.quantities import Quantity, imaginary
from qhtcli.report.rounding import UNDETERMINED, Rounded, fixed, rounded, significant

Cell = str | Rounded
Row = dict[str, Cell]


@dataclass(frozen=True)
class Table:
    """Rows of cells by their headings, which are those of the first row. The first cell names the row."""

    title: str
    rows: Sequence[Mapping[str, Cell]]
    note: str = ""

    @property
    def columns(self) -> dict[str, list[Cell]]:
        return {heading: [row.get(heading, "") for row in self.rows] for heading in (self.rows[0] if self.rows else ())}


def error_width(cells: Sequence[Cell]) -> int:
    """The length of the longest error, which sets where the signs ± of a column stand."""
    return max((len(cell.error) for cell in cells if isinstance(cell, Rounded)), default=0)


def real_parts(quantities: Sequence[Quantity]) -> list[Quantity]:
    """Each complex quantity as two real ones. They share one γ, which the first carries."""
    parts = []
    for each in quantities:
        if each.estimate.error_imag is None:
            parts.append(each)
            continue
        parts.append(replace(each, name=f"Re {each.name}"))
        exact = None if each.exact is None else float(imaginary(each.exact))
        parts.append(
            Quantity(f"Im {each.name}", _imaginary(each.estimate), each.plain and _imaginary(each.plain), exact)
        )
    return parts


def _imaginary(estimate: Estimate) -> Estimate:
    error, blocks = (nan if each is None else each for each in (estimate.error_imag, estimate.subensemble_error_imag))
    return Estimate(float(imaginary(estimate.value)), error, subensemble_error=blocks)


def measured(estimate: Estimate) -> Rounded:
    return rounded(estimate.value.real, estimate.error)


def in_degrees(estimate: Estimate) -> Estimate:
    return Estimate(degrees(estimate.value.real), degrees(estimate.error))


def is_guarded(estimate: Estimate) -> bool:
    """Whether the optimiser kept the plain value because its best candidate lay too far from it."""
    return estimate.choice == "plain" and abs(estimate.shift or 0) > LARGE_SHIFT


def estimate_table(title: str, quantities: Sequence[Quantity], note: str, subensemble: bool = False) -> Table:
    """Value ± error, and in an adaptive result the plain value, γ and the null functions that were chosen."""
    subensemble = subensemble and any(isfinite(each.estimate.subensemble_error) for each in quantities)
    if any(is_guarded(each.estimate) for each in quantities):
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
        row["choice"] = (estimate.choice or "") + "*" * is_guarded(estimate) if known else ""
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
