"""What a set of samples looks like before any reconstruction, and what is wrong with it."""

from collections.abc import Sequence

import numpy as np

from qhtcli.core.mapping import SERIAL, Runner
from qhtcli.core.notices import distinct
from qhtcli.core.reading import joint_info
from qhtcli.core.result import Description, Settings
from qhtcli.core.samples import Source
from qhtcli.homodyne.data.dataset import read_dataset
from qhtcli.homodyne.data.histogram import plot_histogram
from qhtcli.homodyne.data.tally import CellSizes
from qhtcli.homodyne.diagnostics.apparatus import diagnose

_DESCRIBED_RANGES = 12
"""Ranges of a continuous phase for which a description gives the mean and the variance."""


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the samples look like, and what is wrong with them."""
    data = read_dataset(sources, joint_info(sources, Settings()), CellSizes(), "auto", runner)
    design, excerpt = data.design, data.excerpt
    consistency, notices = diagnose(data, data.averager())
    summary = design.summary
    if not data.has_phases and sources[0].monitors:  # Its mean and variance are meant to change.
        summary = f"not known yet; `qhtcli track` finds them with the {' and the '.join(sources[0].monitors)}"
        notices = [notice for notice in notices if notice.code != "drift" or notice in data.info.warnings]
    rows = design.rows if design.phase_count else design.rows.binned(_DESCRIBED_RANGES)
    sums, squares = design.tally.moments
    means = rows.mean(rows.signs * sums / rows.cell_counts)
    variances = (rows.mean(squares / rows.cell_counts) - means**2) * rows.counts / np.maximum(rows.counts - 1, 1)
    return Description(
        samples=design.tally.size,
        vacuum_variance=data.vacuum_variance,
        phase_design=design.name,
        phase_summary=summary,
        phases=rows.phases if data.has_phases else None,
        counts=rows.counts.astype(np.int64),
        means=means,
        variances=np.maximum(variances, 0),
        histogram=plot_histogram(design),
        consistency=consistency,
        warnings=distinct(notices),
        info=data.info,
        noise=data.moments.noise if data.moments else None,
        correlation=excerpt.widening,
        mean_factors=excerpt.by_group(rows.signs[excerpt.cells] * excerpt.z, rows.row_of) if excerpt else 1.0,
    )
