"""The warning `unresolved`: what a kernel result leaves undetermined, and why."""

from collections.abc import Sequence

import numpy as np

from qhtcli.estimation.kernel.estimate import KernelEstimates
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.phases.design import Design
from qhtcli.estimation.phases.layout import Layout


def check_unresolved(layout: Layout, design: Design, found: KernelEstimates, asked: Sequence[str]) -> list[Notice]:
    """That data without phases has no coherences is no news, so there only what was `asked` for by name counts."""
    value = found.best.rho.value
    dim = len(value)
    missing = [name for name in found.unresolved if layout.name != "none" or name in asked]
    if dim and layout.has_gap:
        missing.append("the density matrix")
    elif dim > design.resolution:
        missing.append(f"the elements with |n − m| ≥ {design.resolution}")
    notices = []
    if missing:
        remedy = "Record the phases." if layout.name == "none" else "Record more phases, spread over the half circle."
        message = f"The phases ({layout.summary}) do not determine {', '.join(missing)}; no value is given. {remedy}"
        notices.append(Notice("unresolved", message))
    overflowed = np.flatnonzero(np.isnan(value.diagonal()))
    if len(overflowed) and not layout.has_gap:
        message = (
            f"From photon number {overflowed[0]} on, the kernels overflow at this efficiency, and no value is given. "
            "Lower --dim, or use --method maxlik."
        )
        notices.append(Notice("unresolved", message))
    return notices
