"""The diagnostics that concern the samples alone, whatever is estimated from them."""

from collections.abc import Sequence

from qhtcli.estimation.dataset import Dataset
from qhtcli.estimation.diagnostics.consistency import check_consistency
from qhtcli.estimation.diagnostics.correlation import check_correlation
from qhtcli.estimation.diagnostics.drift import check_drift
from qhtcli.estimation.diagnostics.offset import check_offset
from qhtcli.estimation.diagnostics.sample_count import check_sample_count
from qhtcli.estimation.diagnostics.uncertainty import check_uncertainty
from qhtcli.estimation.kernel.averager import Averager
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.result import Consistency
from qhtcli.physics.observables import Observable

_LEAST_TO_TEST = 30


def diagnose(
    data: Dataset, averager: Averager, observables: Sequence[Observable] = ()
) -> tuple[Consistency | None, list[Notice]]:
    """The consistency test, and the warnings that the data brought with it or shows now."""
    layout, info = data.layout, data.info
    notices = [*info.warnings, *layout.warnings, *check_sample_count(averager.grid, observables, info.efficiency)]
    if layout.tally.size < _LEAST_TO_TEST:
        return None, notices
    consistency, inconsistent = check_consistency(averager.grid, bool(layout.distinct))
    notices += check_offset(layout, info, data.has_phases) + check_drift(layout) + check_correlation(data.opening)
    return consistency, notices + check_uncertainty(averager, info.efficiency) + inconsistent
