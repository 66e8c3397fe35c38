"""The covariance σ of the light before the loss, and the figures of entanglement that follow from it.

σ has the blocks A and B of the two modes, and C between them. Each function of σ takes a stack, of shape (…, 4, 4).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import log, log2, nan

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate
from qhtcli.two_mode.covariance import BASIS, UPPER, CovarianceFit, Settings
from qhtcli.two_mode.records import RELATIVE_PHASE, Detectors
from qhtcli.two_mode.result import FIGURES, Moments

Function = Callable[[np.ndarray], np.ndarray]

_MIRROR = np.outer([1, 1, 1, -1], [1, 1, 1, -1])
"""σ times this is σ after p₂ → −p₂: the partial transpose."""
_DRAWS = 1000
_NEAR_ZERO, _HIDDEN_BIAS = 7, 4
"""Noise can only lengthen a vector, or part two equal eigenvalues. If such a gap is within 7 errors of zero, noise has
opened it in the fitted σ already, and draws about that show as little as a quarter of the bias."""
_NEAR_LIMIT, _LEAST_SCALE = 6, 0.75
"""An error that is scaled up to the limit is so within so many errors of it, and by a factor of at most 1/0.75."""
_CLEARLY_POSITIVE, _CLEARLY_BELOW, _ADDED_NOISE = 6, 4, 2.5
"""Standard errors."""
_ROUGH, _MORE_PAIRS = 0.6, "Record more pairs, above all at the phases where the two detectors agree best."
_RIGHT_ANGLE = 0.97
"""The sine of the angle between two settings that may stand for x and p."""
_MOST_SETTINGS = 300


def duan(sigma: np.ndarray) -> np.ndarray:
    """(Tr A + Tr B − 2|c|)/4, with c = C_xx − C_pp + i(C_xp + C_px)."""
    traces, real, imag = _duan_terms(sigma)
    return (traces - 2 * np.hypot(real, imag)) / 4


def _duan_terms(sigma: np.ndarray) -> np.ndarray:
    cross = sigma[..., :2, 2:]
    real, imag = cross[..., 0, 0] - cross[..., 1, 1], cross[..., 0, 1] + cross[..., 1, 0]
    return np.array([np.trace(sigma, axis1=-2, axis2=-1), real, imag])


def steering(mode: int, sigma: np.ndarray) -> np.ndarray:
    """det σ/det B for `mode` 0, and det σ/det A for 1: the product of its variances, given the other mode."""
    return np.linalg.det(sigma) / np.linalg.det(_block(1 - mode, sigma))


def symplectic(sigma: np.ndarray) -> np.ndarray:
    """(2, …): the symplectic eigenvalues, from 2ν² = Δ ∓ √(Δ² − 4·det σ), with Δ = det A + det B + 2·det C."""
    whole = np.linalg.det(sigma)
    delta = np.linalg.det(_block(0, sigma)) + np.linalg.det(_block(1, sigma)) + 2 * np.linalg.det(sigma[..., :2, 2:])
    root = np.sqrt(np.maximum(delta**2 - 4 * whole, 0))
    return np.sqrt(np.maximum([delta - root, delta + root], 0) / 2)


def _block(mode: int, sigma: np.ndarray) -> np.ndarray:
    return sigma[..., 2 * mode : 2 * mode + 2, 2 * mode : 2 * mode + 2]


@dataclass(frozen=True, eq=False)
class Covariance:
    """σ with all its errors: those of the samples, and of each detector's scale and efficiency."""

    matrix: np.ndarray
    uncertainty: np.ndarray
    """(10, 10): the covariance of the errors of σ[UPPER]."""

    @classmethod
    def before_loss(cls, fit: CovarianceFit, detectors: Detectors) -> "Covariance":
        """σ = 1 + (S − 1)/√(η_i·η_j). The two detectors' calibrations are taken to err independently."""
        gains = np.repeat([each.transmission**-0.5 for each in detectors], 2)
        factors, detected = np.outer(gains, gains), fit.matrix
        excess = (detected - np.eye(4)) * factors
        shifts = []
        for own, detector in zip(map(np.diag, np.eye(2)), detectors, strict=True):
            errors = [(scale * np.eye(2), loss) for scale, _, loss in detector.errors.T]
            if heterodyne := detector.info.heterodyne:
                errors += [(np.array([row[:2].real, row[:2].imag]), 0) for row in heterodyne.errors]
            for stretch, loss in errors:
                half = np.kron(own, stretch) @ detected * factors - loss / 2 * np.kron(own, np.eye(2)) @ excess
                shifts.append((half + half.T)[UPPER])
        uncertainty = fit.uncertainty * np.outer(factors[UPPER], factors[UPPER]) + np.transpose(shifts) @ shifts
        return cls(np.eye(4) + excess, uncertainty)

    @cached_property
    def _draws(self) -> np.ndarray:
        """σ plus errors that have exactly the mean 0 and the covariance `uncertainty`."""
        normal = np.random.Generator(np.random.PCG64(0)).standard_normal((_DRAWS, 10))
        normal = np.sqrt(_DRAWS) * np.linalg.qr(normal)[0]
        values, vectors = np.linalg.eigh(self.uncertainty)
        errors = np.tensordot(normal @ (vectors * np.sqrt(values.clip(0)) @ vectors.T), BASIS, 1)
        return self.matrix + np.concatenate([errors, -errors])

    def estimate(self, function: Function, gap: Function | None = None) -> Estimate:
        """A function of σ, with the bias that noise gives it in the error. It may have a kink where `gap` is 0."""
        value, drawn = float(function(self.matrix)), function(self._draws)
        is_near_kink = gap is not None and gap(self.matrix) < _NEAR_ZERO * gap(self._draws).std()
        bias = (drawn.mean() - value) * (_HIDDEN_BIAS if is_near_kink else 1)
        return Estimate(value, float(np.hypot(drawn.std(), bias)))

    def least_symplectic(self, signs: np.ndarray | int = 1) -> Estimate:
        """ν of σ, or of σ times `signs`. It is 1 or more in every quantum state."""
        return self.estimate(lambda each: symplectic(signs * each)[0], lambda each: np.ptp(symplectic(signs * each), 0))

    def least_variance(self, modes: slice = slice(4)) -> Estimate:
        """The least eigenvalue of σ, or of one of its blocks."""
        axis = np.linalg.eigh(self.matrix[modes, modes])[1][:, 0]
        return self.estimate(lambda sigma: sigma[..., modes, modes] @ axis @ axis)


def gaussian_moments(fit: CovarianceFit, sigma: Covariance, detectors: Detectors) -> Moments:
    """The mean and σ as a result stores them: for a vacuum variance of 1/4, with NaN for what is not determined."""
    known = np.where(np.tensordot(fit.settings.determines(np.eye(10)), BASIS, 1), 0.25, nan)
    errors = np.tensordot(np.sqrt(sigma.uncertainty.diagonal().clip(0)), BASIS, 1)
    gains = np.repeat([each.transmission**-0.5 for each in detectors], 2)
    return Moments(fit.mean * gains / 2, sigma.matrix * known, errors * known)


def moment_figures(sigma: Covariance, settings: Settings) -> tuple[dict[str, Estimate], list[Notice]]:
    """All five figures, NaN where they are not determined, and the warnings. Negativity and purity are Gaussian."""
    merit = dict.fromkeys(FIGURES, Estimate(nan, nan))
    is_whole = settings.determines(np.eye(10)).all()
    found, notices = _from_whole_matrix(sigma) if is_whole else _from_few_settings(sigma, settings)
    if settings.determines(_duan_terms(BASIS)).all():
        found["duan"] = sigma.estimate(duan, lambda each: np.hypot(*_duan_terms(each)[1:]))
    for key in found.keys() & {"duan", "steering_1", "steering_2"}:
        # The error of a variance goes with its value, so one that is low by chance would seem more significant still.
        if -_NEAR_LIMIT < _errors_above(found[key], 1) < 0:
            found[key] = replace(found[key], error=found[key].error / max(found[key].value.real, _LEAST_SCALE))
    return merit | found, notices


def _from_whole_matrix(sigma: Covariance) -> tuple[dict[str, Estimate], list[Notice]]:
    """The steering, the negativity and the purity, as far as σ is not lost in its noise."""
    merit = {}
    for mode, given in enumerate((slice(2, 4), slice(2))):
        if _errors_above(sigma.least_variance(given), 0) > _CLEARLY_POSITIVE:  # It is a denominator.
            merit[f"steering_{mode + 1}"] = sigma.estimate(partial(steering, mode))
    least, transposed = sigma.least_variance(), sigma.least_symplectic(_MIRROR)
    if _errors_above(least, 0) < -_CLEARLY_BELOW:
        return merit, [_unphysical(f"one variance is {least} of the vacuum's", False)]
    volume, nu = sigma.estimate(lambda each: np.sqrt(np.linalg.det(each).clip(0))), transposed.value.real
    clearness = min(_errors_above(each, 0) for each in (transposed, volume)) if least.value.real > 0 else 0
    if clearness < _CLEARLY_POSITIVE and len(merit) == 2:
        noise = (_ADDED_NOISE * least.error + max(0.0, -least.value.real)) * np.eye(4)
        merit = _near_zero(sigma, noise)
        sigma = replace(sigma, matrix=sigma.matrix + noise)  # A state with more noise is a state still.
    elif clearness > _CLEARLY_POSITIVE / 2:
        merit["log_negativity"] = Estimate(max(0.0, -log2(nu)), transposed.error / (nu * log(2)))
        merit["purity"] = Estimate(min(1.0, 1 / volume.value.real), volume.error / volume.value.real**2)
    if (negativity := merit.get("log_negativity")) and _is_too_small(own := sigma.least_symplectic()):
        is_mirrored = not _is_too_small(sigma.least_symplectic(_MIRROR))
        return merit, [_unphysical(f"its least symplectic eigenvalue is at most {own}", is_mirrored)]
    message = f"The least variance is {least} of the vacuum's, too near zero for a sharp negativity. {_MORE_PAIRS}"
    return merit, [] if negativity and negativity.error < _ROUGH else [Notice("unresolved", message)]


def _near_zero(sigma: Covariance, noise: np.ndarray) -> dict[str, Estimate]:
    """The figures if a joint variance is within a few errors of 0, as where the phases miss strong squeezing.

    The eigenvalues ν < ν₊ of the partial transpose are extrapolated from σ plus `noise`, where they are smooth. Every
    state has ν·ν₊ = √det σ ≥ 1. No figure is linear in ν, so the farther end of ν's 95% interval sets each error.
    """

    def extrapolated(which: int, each: np.ndarray) -> np.ndarray:
        return (2 * symplectic(_MIRROR * each + noise) - symplectic(_MIRROR * each + 2 * noise))[which]

    def figure(values: np.ndarray, slope: float) -> Estimate:
        """From its values at ν and at both ends, and its slope against ln ν₊."""
        error = abs(values - values[0]).max() / 1.96 + slope * upper.error / top
        return Estimate(max(0.0, float(values[0])), float(error))

    nu, upper = (sigma.estimate(partial(extrapolated, which)) for which in (0, 1))
    top = max(upper.value.real, 1)
    volumes = np.maximum(max(nu.value.real * top, 1) + 1.96 * nu.error * top * np.array([0, -1, 1]), 1)
    first, second = (volumes**2 / np.linalg.det(_block(given, sigma.matrix)) for given in (1, 0))
    return {
        "log_negativity": figure(np.log2(top / volumes), 1 / log(2)),
        "steering_1": figure(first, 2 * first[0]),
        "steering_2": figure(second, 2 * second[0]),
        "purity": figure(1 / volumes, 1 / volumes[0]),
    }


def _errors_above(estimate: Estimate, limit: float) -> float:
    return (estimate.value.real - limit) / max(estimate.error, 1e-300)


def _is_too_small(estimate: Estimate) -> bool:
    return _errors_above(estimate, 1) < -_CLEARLY_BELOW


def _unphysical(evidence: str, is_mirrored: bool) -> Notice:
    start = f"No quantum state has this covariance: {evidence}, so the figures prove nothing."
    control = "pair the two vacuum records, each imported with --phases 0, whose covariance[x1,x2] must be 0"
    turn = "import or track one of the files again with --phase-sign -1"
    if is_mirrored:
        cause = "It would be a state if one phase ran the other way, but crosstalk of the detectors looks the same."
        return Notice("inconsistent", f"{start} {cause} So first {control}. Then {turn}.")
    remedy = f"Check the vacuum and the efficiency of each file. For crosstalk, {control}."
    return Notice("calibration", f"{start} {remedy} If the phases run in opposite directions, {turn}.")


def _from_few_settings(sigma: Covariance, settings: Settings) -> tuple[dict[str, Estimate], list[Notice]]:
    """Duan's sum and the steering from two settings that are like (x₁, x₂) and (p₁, p₂), where σ is not known whole."""
    choices = _conjugate_settings(settings)

    def best(function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Estimate:
        def at(design: np.ndarray, sines: np.ndarray, matrix: np.ndarray) -> np.ndarray:
            return function(np.tensordot(matrix[..., UPPER[0], UPPER[1]], design, (-1, -1)), sines)

        if not choices:
            return Estimate(nan, nan)
        return sigma.estimate(partial(at, *min(choices, key=lambda each: float(at(each[0], each[1], sigma.matrix)))))

    found = {"duan": best(partial(_duan_at, -1))}
    found |= {f"steering_{mode + 1}": best(partial(_steering_at, mode)) for mode in (0, 1)}
    cause = f"Each detector must measure two quadratures at right angles. {RELATIVE_PHASE}"
    if choices:
        cause = (
            "They give Duan's sum and the steering at these phases, which prove what they show. For the rest, measure "
            "all nine pairs of 0°, 45° and 90°, or vary each phase independently of the other."
        )
    notices = [Notice("unresolved", f"These phases do not determine the covariance matrix. {cause}")]
    mirrored, products = best(partial(_duan_at, 1)), [best(partial(_product_at, mode)) for mode in (0, 1)]
    if low := next(filter(_is_too_small, products), None):
        notices.append(_unphysical(f"the two variances of one mode have the product {low}", False))
    elif _is_too_small(mirrored):
        evidence = f"x₁ ∓ x₂ and p₁ ∓ p₂, which do not commute, have the mean variance {mirrored} of the vacuum's"
        notices.append(_unphysical(evidence, not _is_too_small(found["duan"])))
    return found, notices


def _conjugate_settings(settings: Settings) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each two well-filled cells whose phases differ by about 90° in both modes: their designs, and the two sines.

    The commutator of two quadratures goes with that sine, and so do the limits below. They hold at any angle.
    """
    if any(settings.heterodyne):
        return []
    cells = np.argsort(-settings.counts, kind="stable")[:_MOST_SETTINGS]
    cells = cells[settings.counts[cells] >= 0.05 * settings.counts.max()]
    phases = settings.phases[:, cells]
    # A phase that jitters fills several cells. Only the fullest stands for them, or noise would choose.
    is_first = ~np.triu((np.cos(phases[:, None] - phases[..., None]) > _RIGHT_ANGLE).all(axis=0), 1).any(axis=0)
    cells, phases = cells[is_first], phases[:, is_first]
    sines = np.sin(phases[:, None] - phases[..., None])
    found = np.argwhere(np.triu((abs(sines) > _RIGHT_ANGLE).all(axis=0)))
    return [(settings.design[cells[[one, other]]], sines[:, one, other]) for one, other in found]


def _duan_at(sign: int, variances: np.ndarray, sines: np.ndarray) -> np.ndarray:
    """Duan's sum from V at two settings, (…, 2, 2, 2), for `sign` −1. For +1 no state has less than 1."""
    cross = variances[..., 0, 0, 1] + sign * np.sign(sines.prod()) * variances[..., 1, 0, 1]
    return (np.einsum("...sii->...", variances) - 2 * abs(cross)) / (2 * abs(sines).sum())


def _product_at(mode: int, variances: np.ndarray, sines: np.ndarray) -> np.ndarray:
    return variances[..., mode, mode].prod(axis=-1) / sines[mode] ** 2


def _steering_at(mode: int, variances: np.ndarray, sines: np.ndarray) -> np.ndarray:
    return (np.linalg.det(variances) / variances[..., 1 - mode, 1 - mode]).prod(axis=-1) / sines[mode] ** 2
