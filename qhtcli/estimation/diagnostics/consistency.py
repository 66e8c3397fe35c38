"""The test that null functions average to zero, as they do on every quantum state but not on a faulty apparatus."""

import math

import numpy as np

from qhtcli.estimation.grid import Grid
from qhtcli.estimation.kernel.null_basis import NullBasis
from qhtcli.estimation.notices import Notice
from qhtcli.estimation.result import Consistency
from qhtcli.estimation.statistics import chi2_tail
from qhtcli.physics.null_functions import Member

_CHANCE = 2e-4
_SAMPLES_FOR_POWER = (0, 300, 1500, 5000)
"""Samples at each phase before x, x², x³ and x⁴ join the test. With fewer, their means are not normal enough."""
_PHASES_OF_A_SCAN = 12
"""A continuous range counts as this many phases: the test's harmonics are low."""


def check_consistency(grid: Grid, is_fixed: bool) -> tuple[Consistency | None, list[Notice]]:
    """None where no null function applies."""
    counts = grid.counts.sum(axis=0)
    per_phase = counts.min() if is_fixed and 1 < len(counts) <= _PHASES_OF_A_SCAN else grid.size / _PHASES_OF_A_SCAN
    top = int(np.searchsorted(_SAMPLES_FOR_POWER, per_phase))
    basis = NullBasis(grid, [Member(k, n) for k in range(1, top + 1) for n in range(6 if is_fixed else 3)])
    scores = basis.sums.by_fold.sum(axis=0) @ basis.whitener()
    if not len(scores):
        return None, []
    chi2, dof = float(scores @ scores), len(scores)
    # The covariance is itself estimated, which fattens the tail. The logarithm is Wilks's correction for that.
    free = per_phase * min(dof + 1, _PHASES_OF_A_SCAN) / 2
    result = Consistency(chi2, dof, chi2_tail(free * math.log1p(chi2 / free), dof))
    message = (
        f"No quantum state could have given these samples: null functions that must average to zero give χ² = "
        f"{chi2:.0f} on {dof} degrees of freedom. The usual causes are an offset in x, a wrong or mislabelled phase, "
        "and a state or gain that changed between phases. The error bars do not cover such faults; where one would "
        "mislead the automatic optimiser, it keeps the plain value."
    )
    return result, [Notice("inconsistent", message)] if result.p < _CHANCE else []
