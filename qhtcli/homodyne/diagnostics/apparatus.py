"""Tests of the samples themselves, whatever is then estimated from them.

`diagnose` runs them all. Two are here: `calibration` (variances below the uncertainty relation) and `few-samples`.
The others have modules of their own.
"""

import math
from collections.abc import Sequence

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Consistency
from qhtcli.core.samples import SampleInfo
from qhtcli.homodyne.data.averaging.averages import Averager, observe
from qhtcli.homodyne.data.averaging.kernels import operator_kernel
from qhtcli.homodyne.data.averaging.sums import KernelSums, TabulatedKernels
from qhtcli.homodyne.data.dataset import Dataset
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.homodyne.diagnostics.consistency import check_consistency
from qhtcli.homodyne.diagnostics.drift import check_correlation, check_drift
from qhtcli.homodyne.diagnostics.offset import check_offset
from qhtcli.homodyne.diagnostics.values import check_values
from qhtcli.physics.observables import Observable
from qhtcli.physics.operators import Polynomial, moment, quadrature

_LEAST_TO_TEST = 30
"""With fewer samples no mean is near normal, and `few-samples` says all that there is to say."""
_LEAST_SAMPLES = 300
"""With fewer, an error bar is itself uncertain by over 4%, and by far more for a kernel with a heavy tail."""
_LEAST_BEHIND_AN_ERROR = 4
"""A variance that comes from fewer of the samples than this is usually too small."""
_HIGH_MOMENT = 4
"""Moments up to this order, which g2 has, are covered by the test of the number of samples."""
_OUTLIER_SHARE = 0.002
"""At most this share of the samples, or three of them, can count as outliers. The others are the bulk."""
_OUTLIER_DISTANCE = 2.5
"""An outlier has |x| above this many times the bulk's largest, plus 1. No normal tail reaches that far."""
_SIGNIFICANT = 4
"""Standard errors below the uncertainty relation's limit. A state at the limit gets there in 3 runs of 100,000."""


def diagnose(
    data: Dataset, averager: Averager, observables: Sequence[Observable] = ()
) -> tuple[Consistency | None, list[Notice]]:
    """Run every test of the samples. Gives the consistency test, and the warnings with those that the data brought."""
    design, info = data.design, data.info
    notices = [*info.warnings, *check_values(*data.sources, with_phases=design.name != "none"), *design.warnings]
    notices += check_sample_count(averager.grid, observables, info.efficiency)
    if design.tally.size < _LEAST_TO_TEST:
        return None, notices
    consistency, inconsistent = check_consistency(averager.grid, design)
    notices += check_offset(design, info, data.has_phases, data.excerpt)
    notices += check_drift(design, data.excerpt) + check_correlation(data.excerpt)
    return consistency, notices + check_uncertainty(averager, info) + inconsistent


def _area(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    """16·(var x·var p − cov²), which is at least 1 in every state, and its gradient.

    `means` holds ⟨x⟩, ⟨p⟩ and the normally ordered ⟨x_φ²⟩ at 0°, 90° and 45°.
    """
    x, p, xx, pp, diagonal = means.real
    a, b, c = xx + 1 / 4 - x**2, pp + 1 / 4 - p**2, diagonal - (xx + pp) / 2 - x * p
    gradient = 2 * (c * p - b * x), 2 * (c * x - a * p), b + c, a + c, -2 * c
    return 16 * (a * b - c**2), tuple(16 * slope for slope in gradient)


def _mean_area(means: np.ndarray) -> tuple[complex, tuple[complex, ...]]:
    """(2⟨n⟩ + 1)² and its gradient: an upper bound on `_area` for data whose phases do not give that."""
    root = 2 * means[0].real + 1
    return root * abs(root), (4 * abs(root),)


_QUADRATURES = quadrature(0), quadrature(math.pi / 2), *(quadrature(k * math.pi / 4, 2) for k in (0, 2, 1))
_TESTS = Observable("area", _QUADRATURES, _area), Observable("mean area", (moment(1, 1),), _mean_area)


def check_uncertainty(averager: Averager, info: SampleInfo) -> list[Notice]:
    """Test Δx·Δp ≥ 1/4, as detected and then as corrected for the stated loss. Warns `calibration`."""
    # A higher efficiency corrects less, so the relation must fail at the highest that its error allows.
    highest = info.efficiency + _SIGNIFICANT * info.efficiency_error
    if (area := _violation(averager, 1.0)) is not None:
        message = (
            f"The variances break the uncertainty relation: Δx·Δp is at most {math.sqrt(area):.2g} of the vacuum's, "
            f"the least that is possible. So x is at most {area**0.25:.2g} of its true size, as when signal and vacuum "
            "are swapped, or the wrong vacuum variance is declared (0.25, 0.5 and 1 are all in use). Import "
            "again with the right --vacuum or --vacuum-variance."
        )
    elif highest < 1 and (area := _violation(averager, highest)) is not None:
        message = (
            f"Corrected for an efficiency of {highest:.4g}, the variances break the uncertainty relation: Δx·Δp is "
            f"at most {math.sqrt(area):.2g} of the vacuum's. The efficiency is higher than stated, or the scale of x "
            "is too small. Check --efficiency and the vacuum variance."
        )
    else:
        return []
    return [Notice("calibration", message)]


def _violation(averager: Averager, efficiency: float) -> float | None:
    """An upper limit, at three standard errors, of (Δx·Δp)² over the vacuum's, if that is clearly below 1."""
    pairs = (observe(averager, test, efficiency) for test in _TESTS)
    found = next((pair[0] for pair in pairs if pair), None)
    if found is None:
        return None
    area, error = found.value[0].real, found.error[0].real
    # A low variance also lowers its own estimated error, so the error is taken as it would be at the limit.
    return max(area, 0) + 3 * error if 1 - area > _SIGNIFICANT * error / np.clip(area, 0.5, 1) else None


def check_sample_count(grid: SampleGrid, observables: Sequence[Observable], efficiency: float) -> list[Notice]:
    """Warn `few-samples` if the run is short, or if an error bar rests on a few of its samples."""
    effective = _effective_size(grid) / grid.count_as_one
    if effective < _LEAST_SAMPLES - 0.5:
        least = _LEAST_SAMPLES * grid.count_as_one
        cause = "for their correlation" if grid.excerpt else "at these uneven phases"
        weighted = "" if effective > 0.9 * grid.size else f", which count as {effective:.0f} {cause},"
        message = (
            f"{grid.size:,.0f} samples{weighted} are too few for the error bars to be trusted: they are themselves "
            f"uncertain, and the estimates are not yet normal. Record at least {least:.0f}, and better some "
            "thousands."
        )
        return [Notice("few-samples", message)]
    return _outliers(grid) or _heavy_tails(grid, observables, efficiency)


def _effective_size(grid: SampleGrid) -> float:
    """How many samples at equal shares would give an error bar that is as well known as this run's.

    If phase j holds n_j samples and adds v_j to the variance, that is (Σ v_j)² / Σ (v_j²/(n_j − 1)), Satterthwaite's
    degrees of freedom, plus the one that each phase spends on its own mean.
    """
    profile = grid.phase_weights.element_profile(0) if grid.phase_weights.is_stratified else None
    if profile is None:
        return grid.size
    counts = grid.counts.sum(axis=0)
    shares = np.abs(profile) ** 2 * counts
    return float(shares.sum() ** 2 / np.sum(shares**2 / np.maximum(counts - 1, 1))) + len(counts)


def _outliers(grid: SampleGrid) -> list[Notice]:
    """Name samples far from the rest, if their Σx² exceeds the noise √Σx⁴ of the rest: they then rule ⟨n⟩."""
    order = np.argsort(np.abs(grid.x))
    sizes, weights = np.abs(grid.x)[order], grid.total[0].sum(axis=0)[order]
    beyond = weights[::-1].cumsum()[::-1]
    bulk = sizes[np.argmax(beyond <= max(_OUTLIER_SHARE * grid.size, 3))]
    far = sizes > _OUTLIER_DISTANCE * bulk + 1
    if weights[far] @ sizes[far] ** 2 <= np.sqrt(weights[~far] @ sizes[~far] ** 4):
        return []
    message = (
        f"{weights[far].sum():,.0f} of the samples lie far from the rest, out to |x| = {sizes[weights > 0].max():.3g} "
        f"where the others end near {bulk:.2g}. They are kept, and they rule ⟨n⟩, g2 and the error bars of both. "
        "If they are glitches, remove them."
    )
    return [Notice("few-samples", message)]


def _heavy_tails(grid: SampleGrid, observables: Sequence[Observable], efficiency: float) -> list[Notice]:
    """Name the high moments whose variance comes from the few largest samples, counted as (ΣR²)²/ΣR⁴."""
    names = []
    for observable in observables:
        operator = observable.operators[-1]
        if isinstance(operator, Polynomial) and operator.order > _HIGH_MOMENT:
            kernel = operator_kernel(grid, operator, efficiency)
            if (
                kernel is not None
                and KernelSums(grid, TabulatedKernels.of(np.abs(kernel), False)).support(1)[0] < _LEAST_BEHIND_AN_ERROR
            ):
                names.append(observable.name)
    message = (
        f"The error bar of {', '.join(names)} rests on fewer than {_LEAST_BEHIND_AN_ERROR} of the samples, "
        "the largest, and is likely too small. A moment of this order needs many more samples."
    )
    return [Notice("few-samples", message)] if names else []
