"""Step 5: the posterior distribution of the phase, on short blocks.

The phase is z of smoothing.py plus, for each direction, a polynomial in the voltage or, with a fringe alone, in the
time since the sweep began. It is fitted by Fisher scoring together with the parameters of likelihood.py. The likelihood
is averaged over φ ± its posterior deviation: the plain maximum would follow the noise, and so overstate the signal.
"""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from qhtcli.homodyne.tracking import fringe
from qhtcli.homodyne.tracking.likelihood import COS, FRINGE, OFFSET, SIN, SIN_2, BlockData, measure_noise
from qhtcli.homodyne.tracking.record import Record, Stretch
from qhtcli.homodyne.tracking.smoothing import Smoothness, draw, likeliest, solve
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
_CLEAR_WANDER = 5
"""The gain in ln(marginal likelihood) at which a fringe's level is taken to wander."""
_FIRST_PRECISIONS = np.array([30.0**4, 10.0**2, 1, 1e9])
"""Over a block's information. The last is so large that a fringe's level stays put."""
_CORRELATED = 0.1
"""A correlation of neighbouring residuals that no misfit of the phase leaves."""
_RIDGE = 1e-3
"""Information that is added on each shared unknown, so that those which the data cannot fix stay put."""


class _Expansion(NamedTuple):
    """The log-likelihood to second order, in z and in the P shared unknowns that are free."""

    score: np.ndarray
    """(series·B,)."""
    information: np.ndarray
    """(B, series, series)."""
    shared_score: np.ndarray
    """(P,)."""
    shared_information: np.ndarray
    """(P, P)."""
    coupling: np.ndarray
    """(series·B, P): the information between the two kinds."""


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
        self._smoothness = Smoothness(self.stretch, 3 if guide == "fringe" else 2)
        self._fringe, self._wanders, self._shape = self.data.fringe, False, np.ones(len(self.starts))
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
        self._z = np.kron(phase - self._piezo @ response, np.eye(self._smoothness.series)[0])
        self.spread = np.zeros(len(phase))
        """The posterior deviation of each block's phase, at fixed shared unknowns."""
        self._aside = np.zeros(len(self._z))
        """The change of z that goes with one such deviation."""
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
    def wander(self) -> np.ndarray:
        """Of the fringe in each block, over its amplitude. A constant part would only stand in for f_0 and f_1."""
        return self._shape * (self._z[2::3] - np.median(self._z[2::3])) / abs(self.parameters[FRINGE][1])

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
        """The posterior's mean and then `count` draws from it, one in each row: the phases, and the parameters."""
        factor, response, reduced = self._eliminate(self._expand(), self.precisions)
        free = np.linalg.solve(np.linalg.cholesky(reduced).T, rng.standard_normal((len(reduced), count)))
        free, z = (np.pad(each, ((0, 0), (1, 0))) for each in (free, draw(factor, count, rng)))
        if self._fringe is not None and not self._wanders:
            # Draw its harmonics anew, and move all that is correlated with them.
            at = np.isin(np.flatnonzero(self._free), FRINGE.start + np.arange(2, fringe.ALWAYS_FITTED))
            covariance, size = np.linalg.inv(reduced)[:, at], self.parameters[FRINGE][1]
            fitted, precision = self.shared[self._free][at], np.linalg.inv(covariance[at])
            mean, doubt = fringe.weigh_harmonics(fitted / size, precision * size**2)
            harmonics = size * np.vstack([mean, rng.multivariate_normal(mean, doubt, count)])
            free += covariance @ precision @ ((harmonics - fitted).T - free[at])
        shared = np.tile(self.shared[:, None], count + 1)
        shared[self._free] += free
        return self._phase(self._z[:, None] + z - response @ free, shared).T, shared[: self._count].T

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
        for number in range(_ROUNDS if self._fringe is None else _MOST_ROUNDS):
            self.data = measure_noise(self.data, self._halves, self.parameters, self.phase, self.advance)
            self.data = replace(self.data, dispersion=max(self.data.dispersion, least_dispersion))
            near = self._expand()
            information = near.information[:, 0, 0].mean()
            first = information * _FIRST_PRECISIONS[: 2 * self._smoothness.series - 2]
            start = self.precisions if number or self._wanders else first
            self.precisions = likeliest(partial(self._surprise, near), start, 4 if self._wanders else 2, information)
            z = draw(self._smoothness.factor(near.information, self.precisions), _SPREAD_DRAWS, rng)
            phases = self._smoothness.phase_of(z)
            self.spread = np.sqrt(np.mean(phases**2, axis=1))
            self._aside = np.mean(z * np.repeat(phases / self.spread[:, None], self._smoothness.series, 0), axis=1)
            if number == _ROUNDS - 1 and self._free[OFFSET]:
                self._drop_unseen_offset(near)
            for _ in range(_STEPS):
                if self._improve() < _CONVERGED:
                    break
            if self._fringe is not None and number > 0 and self._admit_flaw():
                continue
            settled = np.abs(np.log(self.precisions / start))[:2].max() < 1 or number >= _MOST_ROUNDS - 3
            if number >= _ROUNDS - 1 and settled and not self._admit_wander():
                break

    def _surprise(self, near: _Expansion, precisions: np.ndarray) -> float:
        """−ln(marginal likelihood): the least of −ln likelihood + penalty, and ln det(posterior/prior precision)/2.

        With a fringe the shared unknowns are integrated over too. Held fixed, its harmonics would soak up the drift.
        """
        prior = self._smoothness
        if self._fringe is None:
            factor, further = prior.factor(near.information, precisions), 0
        else:
            factor, _, reduced = self._eliminate(near, precisions)
        dz = solve(factor, near.score - prior.gradient(self._z, precisions))
        if self._fringe is not None:
            score = near.shared_score - dz @ near.coupling
            further = np.linalg.slogdet(reduced)[1] - score @ np.linalg.solve(reduced, score)
        blocks = dz.reshape(-1, prior.series)
        misfit = np.einsum("bi,bij,bj", blocks, near.information, blocks) / 2 - near.score @ dz
        volume = np.log(factor[0]).sum() + (further - prior.log_determinant(precisions)) / 2
        if self._wanders:  # A prior that keeps the wander from vanishing where few extremes of the fringe show it.
            volume += np.log(precisions[2:]).sum() / 2
        return float(misfit + prior.penalty(self._z + dz, precisions) + volume)

    def _admit_wander(self) -> bool:
        """Let a fringe wander if it drifts, or if some shape, speed and size explain it clearly better. True once."""
        if self._fringe is None or self._wanders:
            return False
        trials, now = [], self._surprise(self._expand(), self.precisions)
        for level, swing in fringe.WANDER_SHAPES:
            self._shape = level + swing * np.cos(self.phase)
            near = self._expand()
            for span, share in product(np.geomspace(2, len(self.starts) / 15, 3), (0.1, 3)):
                stiffness = share * self.length / self.data.fringe_noise**2
                precisions = np.append(self.precisions[:2], [stiffness * span**4, stiffness])
                trials.append((self._surprise(near, precisions), precisions, self._shape))
        cost, precisions, self._shape = min(trials, key=lambda trial: trial[0])
        if cost < now - _CLEAR_WANDER or self._free[FRINGE][fringe.DRIFT].any():
            self._wanders, self.precisions = True, precisions
        return self._wanders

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
        error = np.sqrt(np.linalg.inv(self._eliminate(near, self.precisions)[2])[OFFSET, OFFSET])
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
                (self._z, self.shared), self.data = trial, self._without_wander(trial[0])
                return gain
        return 0.0

    def _newton(self, near: _Expansion) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The step of z at fixed shared unknowns, its response to them, and their precision and score after it."""
        factor, response, reduced = self._eliminate(near, self.precisions)
        dz = solve(factor, near.score - self._smoothness.gradient(self._z, self.precisions))
        return dz, response, reduced, near.shared_score - dz @ near.coupling

    def _phase(self, z: np.ndarray, shared: np.ndarray) -> np.ndarray:
        return self._smoothness.phase_of(z) + self._piezo @ shared[self._count :]

    def _without_wander(self, z: np.ndarray) -> BlockData:
        return self.data if self._fringe is None else replace(self.data, fringe=self._fringe - self._shape * z[2::3])

    def _either_side(self, z: np.ndarray, shared: np.ndarray) -> list[tuple[BlockData, np.ndarray]]:
        return [(self._without_wander(each), self._phase(each, shared)) for each in (z - self._aside, z + self._aside)]

    def _cost(self, z: np.ndarray, shared: np.ndarray) -> float:
        misfit = sum(data.cost(shared[: self._count], phase) for data, phase in self._either_side(z, shared)) / 2
        return misfit + self._smoothness.penalty(z, self.precisions) + self._prior @ shared**2 / 2

    def _expand(self) -> _Expansion:
        """score = Σ weight·residual·derivative and information = Σ weight·derivative·derivative, over the terms."""
        piezo, count, free = self._piezo, self._count, self._free
        # Summed by φ and, with a fringe, by its level l. Both u and w then take the part of φ.
        size, of_z = (len(piezo), self._smoothness.series - 1), [0, 0, 1][: self._smoothness.series]
        score, information, coupling = np.zeros(size), np.zeros((*size, size[1])), np.zeros((*size, count))
        own_score, own_information = np.zeros(count), np.zeros((count, count))
        information[:, 0, 0] = 1e-6
        for data, phase in self._either_side(self._z, self.shared):
            for part, basis, slope, residual, weight in data.terms(self.parameters, phase):
                weighted = basis * (weight / 2)[:, None]
                slopes = np.column_stack([slope, self._shape if part == FRINGE else 0 * slope])[:, : size[1]]
                score += (weight / 2 * residual)[:, None] * slopes
                information += (weight / 2)[:, None, None] * slopes[:, :, None] * slopes[:, None]
                own_score[part] += residual @ weighted
                own_information[part, part] += basis.T @ weighted
                coupling[..., part] += slopes[:, :, None] * weighted[:, None]
        # The piezo's coefficients act through the phase alone.
        coupling = np.concatenate([coupling, information[:, :, :1] * piezo[:, None]], axis=2)
        both = np.vstack([np.hstack([own_information, coupling[:, 0, :count].T @ piezo]), piezo.T @ coupling[:, 0]])
        both = both[free][:, free] + np.diag(_RIDGE + self._prior[free])
        shared_score = np.append(own_score, score[:, 0] @ piezo) - self._prior * self.shared
        with_z = coupling[..., free][:, of_z].reshape(len(self._z), -1)
        return _Expansion(score[:, of_z].ravel(), information[:, of_z][..., of_z], shared_score[free], both, with_z)

    def _eliminate(self, near: _Expansion, precisions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The factor of z's precision H, its response H⁻¹C to the shared unknowns, and their precision D − CᵀH⁻¹C."""
        factor = self._smoothness.factor(near.information, precisions)
        response = solve(factor, near.coupling)
        reduced = near.shared_information - near.coupling.T @ response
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
