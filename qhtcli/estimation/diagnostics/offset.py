"""The warning `offset`."""

import math

import numpy as np

from qhtcli.estimation.notices import Notice
from qhtcli.estimation.offset import fit_offset
from qhtcli.estimation.phases.layout import Layout
from qhtcli.estimation.source import SampleInfo

_SIGNIFICANT = 4


def check_offset(layout: Layout, info: SampleInfo, has_phases: bool) -> list[Notice]:
    """Fitted before folding, which would turn a constant on the full circle into a square wave."""
    rows = layout.rows
    phases = rows.cell_phases + np.pi * (rows.signs < 0) if has_phases else None
    offset = fit_offset(phases, rows.cell_counts, *layout.tally.moments)
    if offset is None:
        return []
    error = math.hypot(offset.error, info.offset_error)
    if abs(offset.value) <= _SIGNIFICANT * error:
        return []
    variance = info.declared_variance or 0.25
    unit = 2 * math.sqrt(variance)
    cause = "no quantum state can give" if has_phases else "no phase-averaged state can give"
    message = (
        f"x has a constant offset of {offset.value * unit:.3g} ± {error * unit:.2g} (in units where the vacuum "
        f"variance is {variance:g}), which {cause}. It adds about {2 * offset.value**2 / info.efficiency:.2g} to ⟨n⟩. "
        "Wrong phases can imitate it, so check those first. Then import with --vacuum, or with --remove-offset."
    )
    return [Notice("offset", message)]
