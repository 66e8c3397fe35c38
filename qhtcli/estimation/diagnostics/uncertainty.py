"""The warning `calibration`: variances that break the uncertainty relation."""

import math

import numpy as np

from qhtcli.estimation.kernel.averager import Averager
from qhtcli.estimation.kernel.observed import observe
from qhtcli.estimation.notices import Notice
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import moment, quadrature

_SIGNIFICANT = 4


def _area(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    """16·det of the covariance matrix of x and p, which is at least 1, from x, p and three second moments."""
    x, p, xx, pp, diagonal = means.real
    a, b, c = xx + 1 / 4 - x**2, pp + 1 / 4 - p**2, diagonal - (xx + pp) / 2 - x * p
    gradient = 2 * (c * p - b * x), 2 * (c * x - a * p), b + c, a + c, -2 * c
    return 16 * (a * b - c**2), tuple(16 * slope for slope in gradient)


def _mean_area(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    """An upper bound on the same that needs no phase: (2⟨n⟩ + 1)²."""
    root = 2 * means[0].real + 1
    return root * abs(root), (4 * abs(root),)


_QUADRATURES = quadrature(0), quadrature(math.pi / 2), *(quadrature(k * math.pi / 4, 2) for k in (0, 2, 1))
_TESTS = Observable("area", _QUADRATURES, _area), Observable("mean area", (moment(1, 1),), _mean_area)


def check_uncertainty(averager: Averager, efficiency: float) -> list[Notice]:
    """The detected state must obey the relation, and so must the state before the stated loss."""
    if (area := _violation(averager, 1.0)) is not None:
        message = (
            f"The variances break the uncertainty relation: Δx·Δp is {math.sqrt(area):.3f} of the vacuum's, the least "
            f"that is possible. So x is at most {area**0.25:.3f} of its true size, as when the wrong vacuum "
            "variance is declared (0.25, 0.5 and 1 are all in use). Import again with the right one, or with --vacuum."
        )
    elif efficiency < 1 and (area := _violation(averager, efficiency)) is not None:
        message = (
            f"Corrected for an efficiency of {efficiency:g}, the variances break the uncertainty relation: Δx·Δp is "
            f"{math.sqrt(area):.3f} of the vacuum's. The efficiency is higher than stated, or the scale of x is too "
            "small. Check --efficiency and the vacuum variance."
        )
    else:
        return []
    return [Notice("calibration", message)]


def _violation(averager: Averager, efficiency: float) -> float | None:
    """(Δx·Δp)² over the vacuum's, if it is clearly below 1."""
    pairs = (observe(averager, test, efficiency) for test in _TESTS)
    found = next((pair[0] for pair in pairs if pair), None)
    if found is None:
        return None
    area, error = found.value[0].real, found.error[0].real
    # A low variance also lowers its own estimated error, so the error is taken as it would be at the limit.
    return max(area, 0) if 1 - area > _SIGNIFICANT * error / np.clip(area, 0.5, 1) else None
