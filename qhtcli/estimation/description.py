"""What a set of samples looks like, before any reconstruction."""

from collections.abc import Sequence

import numpy as np

from qhtcli.estimation.binning import plot_histogram
from qhtcli.estimation.dataset import joint_info, read_dataset
from qhtcli.estimation.diagnostics.apparatus import diagnose
from qhtcli.estimation.notices import distinct
from qhtcli.estimation.result import Description
from qhtcli.estimation.source import Source
from qhtcli.estimation.tally.lattice import Lattice
from qhtcli.mapping import SERIAL, Runner

_DESCRIBED_RANGES = 12


def describe(sources: Sequence[Source], runner: Runner = SERIAL) -> Description:
    """What the samples look like, and what is wrong with them."""
    data = read_dataset(sources, joint_info(sources, None), Lattice(), "auto", runner)
    layout = data.layout
    consistency, notices = diagnose(data, data.averager())
    rows = layout.rows if layout.distinct else layout.rows.binned(_DESCRIBED_RANGES)
    sums, squares = layout.tally.moments
    means = rows.mean(rows.signs * sums / rows.cell_counts)
    variances = (rows.mean(squares / rows.cell_counts) - means**2) * rows.counts / np.maximum(rows.counts - 1, 1)
    return Description(
        samples=layout.tally.size,
        vacuum_variance=data.vacuum_variance,
        phase_design=layout.name,
        phase_summary=layout.summary,
        phases=rows.phases if data.has_phases else None,
        counts=rows.counts.astype(np.int64),
        means=means,
        variances=np.maximum(variances, 0),
        histogram=plot_histogram(layout),
        consistency=consistency,
        warnings=distinct(notices),
        info=data.info,
    )
