"""Normally ordered moments ⟨a†ⁿaᵐ⟩ without bias, with errors that include the calibration and correlated shots.

The kernel of a†ⁿaᵐ is K_nm(z)/η^{(n+m)/2}, with Σ K_nm(z)·sⁿtᵐ/(n!m!) = exp(s·z* + t·z − s·t). For m ≥ n that is
K_nm = (−1)ⁿ·n!·z^{m−n}·L_n^{m−n}(|z|²). The factor exp(−st) takes out the detector's noise. Rounding a shot to the
centre of its cell adds noise too, uniform along each edge e. A factor u/sinh u, with u = (s·e* + t·e)/2, takes that out
(Sheppard's correction). It is exact to 10⁻⁸ for edges up to 0.5, since no Q function has finer detail.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval2d

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Estimate, GaussianFit, Widening
from qhtcli.heterodyne.tally import Tally
from qhtcli.physics.gaussian import VACUUM
from qhtcli.physics.observables import CLEARLY_NOT_ZERO, Observable
from qhtcli.physics.operators import Polynomial, moment, quadrature

_LEAST_SHOTS = 30
_P = math.pi / 2
_GAUSSIAN = (quadrature(0), quadrature(_P), quadrature(0, 2), Polynomial((-0.25j, 0, 0.25j)), quadrature(_P, 2))
"""x, p, and x², (xp + px)/2 and p² in normal order."""


def kernel(operator: Polynomial, edges: np.ndarray) -> np.ndarray:
    """c[p, q] of the kernel Σ c[p, q]·z*ᵖ·z^q, for no loss and for shots that were rounded to cells of these edges."""
    terms = [(n, operator.order - n, factor) for n, factor in enumerate(operator.coefficients) if factor]
    shape = max(n for n, _, _ in terms) + 1, max(m for _, m, _ in terms) + 1
    factorials = np.array([math.factorial(k) for k in range(operator.order + 2)], float)
    noise = np.zeros(shape, complex)  # The coefficients of sⁿtᵐ in the factors that take out the noise.
    np.fill_diagonal(noise, (-1.0) ** np.arange(min(shape)) / factorials[: min(shape)])
    for edge in edges:
        noise = _over_uniform(noise, edge)
    found = np.zeros(shape, complex)
    for n, m, factor in terms:
        weights = np.outer(factorials[n] / factorials[: n + 1], factorials[m] / factorials[: m + 1])
        found[: n + 1, : m + 1] += factor * weights * noise[n::-1, m::-1]
    return found


def _over_uniform(series: np.ndarray, edge: complex) -> np.ndarray:
    """A power series in s and t, divided by sinh(u)/u with u = (s·edge* + t·edge)/2."""
    divisor, quotient = np.zeros_like(series), np.zeros_like(series)
    for n, m in np.ndindex(series.shape):
        if (n + m) % 2 == 0:
            scale = 2 ** (n + m) * math.factorial(n) * math.factorial(m) * (n + m + 1)
            divisor[n, m] = edge.conjugate() ** n * edge**m / scale
        quotient[n, m] = series[n, m] - np.sum(divisor[: n + 1, : m + 1] * quotient[n::-1, m::-1])
    return quotient


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a tally."""

    tally: Tally
    efficiency: float = 1.0
    efficiency_error: float = 0.0
    errors: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), complex))
    """(E, 3): the maps by which each independent error of the calibration moves the shots."""

    def average(self, operator: Polynomial) -> tuple[complex, np.ndarray]:
        """⟨operator⟩ before the loss, and its *influences*, from which `covariance` gives the errors.

        They are, in one vector: the kernel less its mean in each cell, the same at each shot of the excerpt if shots
        are correlated, and the change that each error of the calibration and that of the efficiency would make.
        """
        tally, shares = self.tally, self.tally.counts / self.tally.size
        zs = [each.centres for each in tally.planes]
        kernels = [kernel(operator, p.lattice[:2]) / self.efficiency ** (operator.order / 2) for p in tally.planes]

        def in_cells(polynomials: Sequence[np.ndarray]) -> np.ndarray:
            return np.hstack([polyval2d(z.conj(), z, c) for z, c in zip(zs, polynomials, strict=True)])

        values = in_cells(kernels)
        mean, shifts = values @ shares, np.zeros(0, complex)
        if len(self.errors):  # δK = ∂K/∂z*·δz* + ∂K/∂z·δz.
            weights = np.array([tally.centres.real, tally.centres.imag, np.ones(len(shares))]) * shares
            by_conjugate, by_z = (weights @ in_cells([polyder(c, axis=axis) for c in kernels]) for axis in (0, 1))
            shifts = self.errors.conj() @ by_conjugate + self.errors @ by_z
        excerpt = tally.excerpt if tally.correlation else np.zeros(0, complex)
        in_order = polyval2d(excerpt.conj(), excerpt, kernels[0])
        by_loss = mean * operator.order / 2 * self.efficiency_error / self.efficiency
        return mean, np.hstack([values - mean, in_order - in_order.sum() / max(len(excerpt), 1), shifts, by_loss])

    def covariance(self, influences: np.ndarray) -> np.ndarray:
        """(P, P): that of P real estimates with these real `influences`, of shape (P, …)."""
        cells, in_order, shifts = np.split(influences, [len(self.tally.counts), -len(self.errors) - 1], axis=1)
        scatter = (cells * self.tally.counts) @ cells.T / self.tally.size / (self.tally.size - 1)
        return (self.tally.correlation.widened(scatter, in_order) if scatter.any() else scatter) + shifts @ shifts.T

    def estimate(self, observable: Observable) -> Estimate:
        """An observable that is a function of moments. Any other, and a ratio with an unclear denominator, is NaN."""
        operators = [each for each in observable.operators if isinstance(each, Polynomial)]
        value, error, error_imag, power = complex(nan, nan), nan, nan, observable.quadrature_power
        if operators:
            means, influences = map(np.array, zip(*map(self.average, operators), strict=True))
            if not observable.is_ratio or abs(means[0]) > CLEARLY_NOT_ZERO * self._error(influences[0].real):
                value, gradient = observable.formula(means)
                joint = np.array(gradient) @ influences
                error, error_imag = self._error(joint.real), self._error(joint.imag * observable.is_complex)
        if observable.is_complex:
            return Estimate(complex(value), error, error_imag, nan, nan, quadrature_power=power)
        return Estimate(float(value.real), error, quadrature_power=power)

    def of(self, n: int, m: int) -> Estimate:
        """⟨a†ⁿaᵐ⟩."""
        return self.estimate(Observable("", (moment(n, m),)))

    def _error(self, influence: np.ndarray) -> float:
        return math.sqrt(self.covariance(influence[None])[0, 0])

    @cached_property
    def gaussian(self) -> GaussianFit:
        """The mean and the covariance of x and p before the loss."""
        means, influences = (np.real(each) for each in zip(*map(self.average, _GAUSSIAN), strict=True))
        x, p, xx, xp, pp = means
        slopes = np.eye(5)
        slopes[2:, :2] = [[-2 * x, 0], [-p, -x], [0, -2 * p]]
        covariance = VACUUM + np.array([[xx - x * x, xp - x * p], [xp - x * p, pp - p * p]])
        return GaussianFit(np.array([x, p]), covariance, self.covariance(slopes @ influences))

    @cached_property
    def scatter(self) -> tuple[np.ndarray, np.ndarray]:
        """The uncertainty (5, 5) of the detected mean and covariance, and what it would be on independent shots."""
        unordered = replace(self.tally, excerpt=np.zeros(0, complex))
        return Moments(self.tally).gaussian.uncertainty, Moments(unordered).gaussian.uncertainty

    @property
    def widening(self) -> Widening | None:
        """How much a correlation of the shots widens the errors of their mean and of their variance."""
        if not self.tally.correlation:
            return None
        true, naive = (each.diagonal() for each in self.scatter)
        factors = (math.sqrt(true[part].sum() / naive[part].sum()) for part in (slice(2), slice(2, 5)))
        return Widening(self.tally.correlation.neighbours, *factors)


def whitening(tally: Tally) -> np.ndarray:
    """The map that gives the shots the vacuum's mean and covariance. It keeps the direction of I, and shears Q."""
    least, greatest = np.linalg.eigvalsh(covariance := tally.covariance)
    if tally.size < _LEAST_SHOTS or not least > 1e-13 * greatest:
        raise QhtError(
            f"its {tally.size:,} shots do not fill the plane of I and Q, as some dozens of any light would. Record "
            "more, and check the columns and the scale."
        )
    linear = np.array([1, 1j]) @ np.linalg.inv(np.linalg.cholesky(2 * covariance))
    return np.append(linear, -linear @ [tally.mean.real, tally.mean.imag])
