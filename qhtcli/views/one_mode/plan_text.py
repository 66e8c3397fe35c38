"""A plan for the terminal: the errors to expect, and then the samples to take."""

import math

from qhtcli.core.rounding import significant
from qhtcli.homodyne.planning.allocation import Plan
from qhtcli.views.formats.text import TextWriter
from qhtcli.views.style import Screen
from qhtcli.views.table import Row, Table


def plan_text(plan: Plan, name: str, screen: Screen) -> str:
    """`name` is that of the state or the pilot."""
    writer = TextWriter(screen)
    writer.heading(f"Plan for {name}", "bold cyan")
    uncertainty = f" ± {plan.efficiency_error:.2g}" if plan.efficiency_error else ""
    writer.paragraph(
        f"{plan.samples:,} samples at {len(plan.phases)} phases. Efficiency {plan.efficiency:.4g}{uncertainty}, "
        f"vacuum variance {plan.vacuum_variance:g}."
    )
    for note in plan.notes:
        writer.paragraph(note, style="bold")
    errors: list[Row] = [
        {
            "Observable": observable,
            "Planned": _error(each.error, each.error_imag),
            "Equal shares": _error(each.error_equal, each.error_equal_imag),
            "Faster by": f"{each.time_saved:.2f}",
        }
        for observable, each in plan.observables.items()
    ]
    if plan.efficiency_error:
        errors = [
            {**row, "From the efficiency": _error(each.error_from_efficiency or 0, each.error_from_efficiency_imag)}
            for row, each in zip(errors, plan.observables.values(), strict=True)
        ]
    writer.table(Table(f"{'Errors' if uncertainty else 'Statistical errors'} to expect from optimize", errors))
    counts: list[Row] = [
        {"Degrees": f"{math.degrees(phase):.6g}", "Samples": f"{count:,}", "Share": f"{count / plan.samples:.1%}"}
        for phase, count in zip(plan.phases.tolist(), plan.counts.tolist(), strict=True)
    ]
    writer.table(Table("Samples to take", counts))
    return writer.text()


def _error(real: float, imaginary: float | None) -> str:
    return ", ".join(significant(part, 3, zeros=True) for part in (real, imaginary) if part is not None)
