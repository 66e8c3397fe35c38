"""Step 5: the posterior distribution of the phase, on short blocks.

The phase is z of smoothing.py plus, for each direction, a polynomial in the voltage or, with a fringe alone, in the
time since the sweep began. It is fitted by Fisher scoring together with the parameters of likelihood.py. The likelihood
is averaged over φ ± its posterior deviation: the plain maximum would follow the noise, and so overstate the signal.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from qhtcli.homodyne.tracking import fringe
from qhtcli.homodyne.tracking.likelihood import COS, FRINGE, OFFSET, SIN, SIN_2, BlockData, measure_noise
from qhtcli.homodyne.tracking.record import Record, Stretch
from qhtcli.homodyne.tracking.smoothing import Smoothness, draw, phase_of, solve
from qhtcli.physics.correlation import EXCERPT, measure_correlation

_PIEZO_DEGREE = 5
"""The degree of the polynomial in the voltage. With less, a piezo's creep passes for harmonics of a fringe."""
_ROUNDS, _STEPS, _HALVINGS = 3, 8, 8
"""Rounds of choosing the smoothness and fitting, steps in a fit, and halvings of a step. More change nothing."""
_CONVERGED = 0.05
"""A gain in ln likelihood that is far below one standard deviation's 0.5."""
_SPREAD_DRAWS = 24
"""From which each block's posterior deviation is measured, to 15%. The errors average out over the blocks."""
_CLEAR_OFFSET = 4
"""Standard errors, which chance passes in under 1 record in 1,000."""
_CLEAR_FLAW = 1e-3
"""A rarer flaw of the fringe is fitted if noise would mimic it with less than this probability."""
_MOST_ROUNDS = 10
"""With a fringe, rounds go on while flaws are found, or while the smoothness changes as they are taken out."""
_NOISE_CHI2 = 9.5
"""The χ² of the four coefficients of two harmonics, which noise passes in 1 record in 20."""
_CORRELATED = 0.1
"""A correlation of neighbouring residuals that no misfit of the phase leaves."""
_RIDGE = 1e-3
"""Information that is added on each shared unknown, so that those which the data cannot fix stay put."""


class _Expansion(NamedTuple):
    """The log-likelihood to second order, in φ of the B blocks and in the P shared unknowns that are free."""

    score: np.ndarray
    """(B,), and so is the next."""
    information: np.ndarray
    shared_score: np.ndarray
    """(P,)."""
    shared_information: np.ndarray
    """(P, P)."""
    coupling: np.ndarray
    """(B, P): the information between the two kinds."""


class PhaseFit:
    """The fit to `stretches`, which bring a first phase, on blocks of `length` samples.

    `shared` holds the unknowns that all blocks share: the parameters, and then the piezo's coefficients.
    """

    def __init__(self, record: Record, stretches: list[Stretch], length: int, guide: str, modulo_pi: bool) -> None:
        self.record, self._stretches, self.length = record, stretches, length
        starts = [np.arange(each.start, each.stop - length + 1, length) for each in stretches]
        self.starts = np.concatenate(starts)
        self.stretch = np.repeat(np.arange(len(stretches)), [len(each) for each in starts])
        direction = np.array([each.direction for each in stretches])[self.stretch]
        self.data = BlockData.of(record, self.starts, length, direction)
        self._halves = [BlockData.of(record, self.starts + at, length // 2, direction) for at in (0, length // 2)]
        self._smoothness = Smoothness(self.stretch)
        self._piezo = self._piezo_basis()
        free = _free_parameters(guide, modulo_pi)
        self._count, self._free = len(free), np.append(free, np.ones(self._piezo.shape[1], bool))

        phase = np.concatenate([each.phase_at(at + length / 2) for each, at in zip(stretches, starts, strict=True)])
        inside = np.diff(self.stretch) == 0
        response = np.linalg.lstsq(np.diff(self._piezo, axis=0)[inside], np.diff(phase)[inside], rcond=1e-6)[0]
        self.shared = np.append(self.data.first_parameters(phase, free), response)
        self._prior = np.zeros(len(self.shared))
        """The precision with which each shared unknown is held to 0."""
        if guide == "fringe":
            self._prior[: self._count][FRINGE][2:] = (fringe.USUAL_FLAW * self.parameters[FRINGE][1]) ** -2
        self._z = np.column_stack([phase - self._piezo @ response, np.zeros(len(phase))]).ravel()
        self.spread = np.zeros(len(phase))
        """The posterior deviation of each block's phase, at fixed shared unknowns."""
        self.precisions = np.ones(2)
        self._fit()

    @property
    def parameters(self) -> np.ndarray:
        return self.shared[: self._count]

    @property
    def phase(self) -> np.ndarray:
        """The best phase of each block."""
        return self._phase(self._z, self.shared)

    @property
    def drift(self) -> float:
        """The variance that the Brownian drift gains with each sample, in rad²."""
        return 1 / (self.precisions[1] * self.length)

    @property
    def advance(self) -> np.ndarray:
        """The change of the phase over each block."""
        return np.concatenate([np.gradient(part) for part in self.split(self.phase)])

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """An array with a row for each block, cut into the stretches."""
        return np.split(values, np.flatnonzero(np.diff(self.stretch)) + 1)

    def stretches(self, phase: np.ndarray) -> list[Stretch]:
        """The stretches, with this phase for each block."""
        parts = zip(self._stretches, self.split(self.starts + self.length / 2), self.split(phase), strict=True)
        return [replace(each, positions=positions, phases=phases) for each, positions, phases in parts]

    def draws(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draws from the posterior: phases of shape (count, B), and the parameters with each, one row a draw."""
        factor, response, reduced = self._eliminate(self._expand())
        shared = np.zeros((len(self.shared), count))
        shared[self._free] = np.linalg.solve(np.linalg.cholesky(reduced).T, rng.standard_normal((len(reduced), count)))
        deviations = draw(factor, count, rng) - phase_of(response) @ shared[self._free]
        deviations += self._piezo @ shared[self._count :]
        return self.phase + deviations.T, self.parameters + shared[: self._count].T

    def best(self) -> tuple[np.ndarray, np.ndarray]:
        """The phase and the parameters, with a fringe's harmonics 2 and 3 shrunk towards 0 as far as they may be noise.

        The James-Stein factor max(1 − c/χ², 0) gives a pure cosine its full precision, and leaves clear harmonics be.
        The draws are not shrunk, so the error bars still allow for harmonics that the data cannot exclude.
        """
        if self.data.fringe is None:
            return self.phase, self.parameters
        _, response, reduced = self._eliminate(self._expand())
        at = np.isin(np.flatnonzero(self._free), FRINGE.start + np.arange(2, fringe.ALWAYS_FITTED))
        covariance, harmonics = np.linalg.inv(reduced)[:, at], self.shared[self._free][at]
        pull = np.linalg.solve(covariance[at], harmonics)
        change = np.zeros(len(self.shared))
        change[self._free] = -covariance @ pull * min(_NOISE_CHI2 / (pull @ harmonics), 1)
        shared = self.shared + change
        return self._phase(self._z - response @ change[self._free], shared), shared[: self._count]

    def allow_for_correlation(self) -> None:
        """Fit again if the samples are correlated for longer than half a block, which `measure_noise` then misses.

        The phase would follow their slow noise, and so take it out of the variance. It has done so in the residuals
        that show the correlation, which is why they are measured anew after each fit.
        """
        grain = self.record.grain
        starts = [np.arange(each.start, each.stop - grain + 1, grain)[:EXCERPT] for each in self._stretches]
        count = int(np.searchsorted(np.cumsum([len(each) for each in starts]), EXCERPT)) + 1
        fine = BlockData.of(self.record.without("fringe"), np.concatenate(starts[:count]), grain, np.zeros(0))
        for _ in range(_ROUNDS):
            stretches = zip(self.stretches(self.phase), starts[:count], strict=False)
            terms = fine.terms(
                self.parameters, np.concatenate([each.phase_at(at + grain / 2) for each, at in stretches])
            )
            correlation = measure_correlation(terms[0].residual * np.sqrt(terms[0].weight))
            score = np.sum([term.weight * term.residual * term.slope for term in terms], axis=0)
            dispersion = float(correlation.long_squares(score)) / sum(term.weight @ term.slope**2 for term in terms)
            if not (correlation and correlation.neighbours > _CORRELATED and dispersion > 1.05 * self.data.dispersion):
                break
            self._fit(dispersion)

    def _fit(self, least_dispersion: float = 0.0) -> None:
        rng = np.random.Generator(np.random.PCG64(0))  # These draws only measure a width, so no seed need move them.
        for number in range(_ROUNDS if self.data.fringe is None else _MOST_ROUNDS):
            self.data = measure_noise(self.data, self._halves, self.parameters, self.phase, self.advance)
            self.data = replace(self.data, dispersion=max(self.data.dispersion, least_dispersion))
            near = self._expand()
            start = self.precisions if number else near.information.mean() * np.array([30.0**4, 10.0**2])
            shared_cost = partial(self._shared_cost, near)
            self.precisions = self._smoothness.likeliest(self._z, near.score, near.information, start, shared_cost)
            factor = self._smoothness.factor(near.information, self.precisions)
            self.spread = np.sqrt(np.mean(draw(factor, _SPREAD_DRAWS, rng) ** 2, axis=1))
            if number == _ROUNDS - 1 and self._free[OFFSET]:
                self._drop_unseen_offset(near)
            for _ in range(_STEPS):
                if self._improve() < _CONVERGED:
                    break
            found_flaw = self.data.fringe is not None and number > 0 and self._admit_flaw()
            if number >= _ROUNDS - 1 and not found_flaw and np.abs(np.log(self.precisions / start)).max() < 1:
                break

    def _shared_cost(self, near: _Expansion, factor: np.ndarray, change: np.ndarray) -> float:
        """What integrating over the shared unknowns adds to −ln(marginal likelihood), once φ has made this `change`.

        Held fixed, a fringe's harmonics would soak up the drift, and the phase would then seem smoother than it is.
        """
        if self.data.fringe is None:
            return 0.0
        reduced, score = self._eliminate(near, factor)[2], near.shared_score - change @ near.coupling
        return float(np.linalg.slogdet(reduced)[1] - score @ np.linalg.solve(reduced, score)) / 2

    def _admit_flaw(self) -> bool:
        """Free the rarer flaw of the fringe that would lower χ² most clearly (a score test). False if none would."""
        fitted, self._free = self._free, self._free | (self._prior > 0)
        near, tested = self._expand(), np.flatnonzero(self._free)
        self._free = fitted
        _, _, reduced, score = self._newton(near)

        def gain(unknowns: np.ndarray) -> float:
            at = np.isin(tested, unknowns)
            return float(score[at] @ np.linalg.solve(reduced[at][:, at], score[at]))

        known, flaws = np.flatnonzero(fitted), [FRINGE.start + np.array(each) for each in fringe.RARER_FLAWS]
        chances = [chdtrc(len(each), max(gain(np.append(known, each)) - gain(known), 0)) for each in flaws]
        if min(chances) < _CLEAR_FLAW:
            self._free[flaws[np.argmin(chances)]] = True
        return min(chances) < _CLEAR_FLAW

    def _drop_unseen_offset(self, near: _Expansion) -> None:
        """Set c to 0, as in any state, unless the data shows an offset. Left free, it would give each track one."""
        error = np.sqrt(np.linalg.inv(self._eliminate(near)[2])[OFFSET, OFFSET])
        if abs(self.shared[OFFSET]) < _CLEAR_OFFSET * error:
            self.shared[OFFSET], self._free[OFFSET] = 0, False

    def _improve(self) -> float:
        """Take one step of Fisher scoring, halved until it lowers the cost. Returns the gain."""
        dz, response, reduced, score = self._newton(self._expand())
        shared = np.zeros(len(self.shared))
        shared[self._free] = np.linalg.solve(reduced, score)
        dz -= response @ shared[self._free]
        now = self._cost(self._z, self.shared)
        for share in 0.5 ** np.arange(_HALVINGS):
            trial = self._z + share * dz, self.shared + share * shared
            if (gain := now - self._cost(*trial)) > 0:
                self._z, self.shared = trial
                return gain
        return 0.0

    def _newton(self, near: _Expansion) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The step of z at fixed shared unknowns, its response to them, and their precision and score after it."""
        factor, response, reduced = self._eliminate(near)
        dz = solve(factor, np.repeat(near.score, 2) - self._smoothness.gradient(self._z, self.precisions))
        return dz, response, reduced, near.shared_score - phase_of(dz) @ near.coupling

    def _phase(self, z: np.ndarray, shared: np.ndarray) -> np.ndarray:
        return phase_of(z) + self._piezo @ shared[self._count :]

    def _cost(self, z: np.ndarray, shared: np.ndarray) -> float:
        phase = self._phase(z, shared)
        misfit = sum(self.data.cost(shared[: self._count], phase + side * self.spread) for side in (-1, 1)) / 2
        return misfit + self._smoothness.penalty(z, self.precisions) + self._prior @ shared**2 / 2

    def _expand(self) -> _Expansion:
        """score = Σ weight·residual·derivative and information = Σ weight·derivative·derivative, over the terms."""
        phase, piezo, count = self.phase, self._piezo, self._count
        score, information = np.zeros(len(phase)), np.full(len(phase), 1e-6)
        own_score, own_information, coupling = np.zeros(count), np.zeros((count, count)), np.zeros((len(phase), count))
        for side in (-1, 1):
            for part, basis, slope, residual, weight in self.data.terms(self.parameters, phase + side * self.spread):
                weighted = basis * (weight / 2)[:, None]
                score += weight / 2 * residual * slope
                information += weight / 2 * slope**2
                own_score[part] += residual @ weighted
                own_information[part, part] += basis.T @ weighted
                coupling[:, part] += weighted * slope[:, None]
        # The piezo's coefficients act through the phase alone.
        coupling = np.hstack([coupling, information[:, None] * piezo])
        both = np.vstack([np.hstack([own_information, coupling[:, :count].T @ piezo]), piezo.T @ coupling])
        free = self._free
        both = both[free][:, free] + np.diag(_RIDGE + self._prior[free])
        shared_score = np.append(own_score, score @ piezo) - self._prior * self.shared
        return _Expansion(score, information, shared_score[free], both, coupling[:, free])

    def _eliminate(
        self, near: _Expansion, factor: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factor of z's precision H, its response H⁻¹C to the shared unknowns, and their precision D − CᵀH⁻¹C."""
        factor = self._smoothness.factor(near.information, self.precisions) if factor is None else factor
        response = solve(factor, np.repeat(near.coupling, 2, axis=0))
        reduced = near.shared_information - near.coupling.T @ phase_of(response)
        # The difference loses digits where the smooth curve can stand in for the polynomial.
        return factor, response, reduced + 1e-6 * np.diag(near.shared_information.diagonal())

    def _piezo_basis(self) -> np.ndarray:
        """(B, terms): Legendre polynomials of the voltage, apart for each direction, which allows for hysteresis."""
        if "piezo" in self.record.sums:
            voltage = self.record.means("piezo", self.starts, self.length)[0]
        elif self.data.fringe is not None:
            # The bending repeats in each sweep. Taken as independent, it would pass for the fringe's harmonics.
            sweep = np.array([each.sweep for each in self._stretches])[self.stretch]
            voltage = self.starts - self.starts[np.searchsorted(sweep, sweep)]
            voltage[sweep == sweep[0]] += (
                voltage.max() - voltage[sweep == sweep[0]].max()
            )  # It began before the record.
        else:
            return np.zeros((len(self.starts), 0))
        polynomials = legvander(2 * (voltage - voltage.min()) / np.ptp(voltage) - 1, _PIEZO_DEGREE)[:, 1:]
        direction = self.data.direction
        return np.hstack([polynomials * (direction == way)[:, None] for way in np.unique(direction)])


def _free_parameters(guide: str, modulo_pi: bool) -> np.ndarray:
    """A mask of the parameters. The guide has no sine, which fixes the origin of the phase during the fit."""
    free = np.arange(FRINGE.start + (fringe.TERMS if guide == "fringe" else 0)) < FRINGE.start + fringe.ALWAYS_FITTED
    free[SIN_2] = guide != "variance"
    free[COS] = not modulo_pi
    free[SIN] = not modulo_pi and guide != "mean"
    return free
