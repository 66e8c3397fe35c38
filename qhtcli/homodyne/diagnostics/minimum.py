"""The warning `missed-minimum`: phases that lie too far from the squeezed quadrature to measure it."""

import math

from qhtcli.core.notices import Notice
from qhtcli.core.result import GaussianFit
from qhtcli.fitting.squeezing import check_least_variance, extreme_variances, is_clearly_positive
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.physics.gaussian import Gaussian

_MISSED = 3
"""The minimum was missed if the least variance at any measured phase is this many times greater, that is by 4.8 dB.
The error bar is then over twice what a phase on the minimum would give."""


def check_minimum(fit: GaussianFit | None, design: PhaseDesign, efficiency: float) -> list[Notice]:
    """Warn where the least variance is an extrapolation from other phases, or cannot be told from zero."""
    if fit is None:
        return []
    least, _, angle = extreme_variances(fit)
    measured = Gaussian(fit.mean, fit.covariance).after_loss(efficiency).variance(design.rows.phases)
    detected = 1 / 4 + efficiency * (least.value.real - 1 / 4)
    if math.isfinite(angle.error) and measured.min() > max(_MISSED * detected, 0):
        nearest = design.rows.phases[measured.argmin()]
        outcome = "extrapolated, with a wide error bar" if is_clearly_positive(least) else "not determined"
        message = (
            f"The phases missed the minimum of the noise, which lies at {_degrees(angle.value.real)}. The nearest, "
            f"{_degrees(nearest)}, has {10 * math.log10(4 * measured.min()):+.1f} dB as detected, and the squeezing is "
            f"{outcome}. Measure at {_degrees(angle.value.real)} too."
        )
        return [Notice("missed-minimum", message)]
    return check_least_variance(least, efficiency)


def _degrees(phase: float) -> str:
    return f"{round(math.degrees(phase), 1) % 180:.1f}°"
