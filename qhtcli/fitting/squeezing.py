"""The least and the greatest variance in decibels, and their angles, from the moments of the samples.

Every method takes them from here. The likelihood hardly feels a small weight far out, and a variance does, so the
variances of a fitted ρ can be wrong by decibels.
"""

import math

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, GaussianFit

KEYS = ("min_variance_db", "max_variance_db", "min_variance_angle", "max_variance_angle")
UNDETERMINED = Estimate(math.nan, math.nan)

_CLEARLY_POSITIVE = 3
"""Standard errors. A variance that is nearer to zero has no error bar in decibels, which go to −∞ there."""
_CLEARLY_ANISOTROPIC = 4
"""Standard errors of the swing of V(φ). An isotropic state gets there in 3 runs of 10,000. Below it, no angle is
given."""
_NOISE_SHARE = 2.0
"""Noise adds 2σ² to the mean of the squared swing s², so s² − 2σ² is used. The least variance is then a third of an
error too low in an isotropic state, and at most a sixth too high in any other. The intervals cover 95% or more."""


def extreme_variances(fit: GaussianFit) -> tuple[Estimate, Estimate, Estimate]:
    """The least variance, the greatest, and the phase in [0, π) of the least.

    V(φ) = c_0 + s·cos 2(φ − φ_max), with the swing s = |(c_1, c_2)|. Noise across the vector (c_1, c_2) can only
    lengthen it, so that even an isotropic state would seem squeezed. A multiple of the variance σ² of that noise is
    therefore taken off s², as is usual for a degree of polarisation (Wardle and Kronberg, 1974). The lengthening
    scatters by about its own size, so the correction also joins the error.
    """
    (xx, xp), (_, pp) = fit.covariance
    to_harmonics = np.array([[1, 0, 1], [1, 0, -1], [0, 2, 0]]) / 2
    level, *vector = to_harmonics @ [xx, xp, pp]
    uncertainty = to_harmonics @ fit.uncertainty[2:, 2:] @ to_harmonics.T
    swing, turn = math.hypot(*vector), math.atan2(vector[1], vector[0])
    cos, sin = math.cos(turn), math.sin(turn)
    constant, along, across = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    noise = math.sqrt(across @ uncertainty @ across)
    true_swing = math.sqrt(max(swing**2 - _NOISE_SHARE * noise**2, 0))
    least, greatest = (
        Estimate(float(level + sign * true_swing), math.sqrt(slope @ uncertainty @ slope + (swing - true_swing) ** 2))
        for sign, slope in ((-1, constant - along), (1, constant + along))
    )
    if not swing > _CLEARLY_ANISOTROPIC * noise:
        return least, greatest, UNDETERMINED
    return least, greatest, Estimate((turn + math.pi) / 2 % math.pi, noise / (2 * swing))


def is_clearly_positive(variance: Estimate) -> bool:
    return variance.value.real > _CLEARLY_POSITIVE * variance.error


def squeezing_merit(fit: GaussianFit | None) -> dict[str, Estimate]:
    """The four figures by their JSON keys: 10·log₁₀(V/V_vacuum), and angles in radians. All are NaN without a fit."""
    if fit is None:
        return dict.fromkeys(KEYS, UNDETERMINED)
    least, greatest, angle = extreme_variances(fit)
    opposite = Estimate((angle.value.real + math.pi / 2) % math.pi, angle.error)
    return dict(zip(KEYS, (_decibels(least), _decibels(greatest), angle, opposite), strict=True))


def _decibels(variance: Estimate) -> Estimate:
    if not is_clearly_positive(variance):
        return UNDETERMINED
    value = variance.value.real
    return Estimate(10 * math.log10(4 * value), 10 / math.log(10) * variance.error / value)


def check_least_variance(least: Estimate, efficiency: float) -> list[Notice]:
    """Warn `unresolved` if the least variance, corrected for this efficiency, cannot be told from zero."""
    if is_clearly_positive(least):
        return []
    if efficiency < 1 and least.value.real < -_CLEARLY_POSITIVE * least.error:
        cause = "below zero: the light is more squeezed than the stated loss allows. The efficiency must be higher."
    else:
        remedy = "Record more samples" + (", and check the efficiency." if efficiency < 1 else ".")
        cause = f"too near zero to be given in decibels. {remedy}"
    message = (
        f"The least variance is {4 * least.value.real:.2g} ± {4 * least.error:.2g} of the vacuum's. That is {cause}"
    )
    return [Notice("unresolved", message)]
