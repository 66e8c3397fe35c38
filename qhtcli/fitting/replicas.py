"""Replicas of a fit: the experiment repeated in simulation on a known state, to see how far a fit falls from the truth.

A fit is biased, because noise can only raise an eigenvalue of ρ that is zero. Replicas of the fitted state itself would
miss that: its zero eigenvalues have been raised already. So they are drawn from the fitted state without those of its
eigenvalues that noise explains. `error_bars` then takes their distance from that state as the error.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.core.limits import MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS
from qhtcli.core.mapping import Runner, no_progress
from qhtcli.fitting.experiment import Cells
from qhtcli.fitting.likelihood import StateFit
from qhtcli.fitting.solver import WIDE, maximise, rank_of

_TRIALS = 10
_EXPLAINED = 3.0
"""Noise explains the smallest eigenvalues if their weight is within 3 standard deviations of what ten trial replicas
show. A state that does have so low a rank then fails about once in a hundred runs, and gets errors a little small."""

_REPLICA_ITERATIONS = 2000
"""Fewer than the fit itself may take, since a replica starts near its maximum."""

_PILOTS = 3
_AGREEMENT = 0.2
"""Two ways to fit agree if their replicas differ by less than this share of the scatter. Squeezed states of 10 and
14 dB have 0.02 and 0.1, and a cat with α = 5 behind a loss of 10% has 0.95."""

_BATCH = 5
"""Replicas in one task: enough to share the cost of the model, and few enough to keep every worker busy."""

Draw = tuple[tuple[int, int], np.ndarray]
"""What sets one replica apart: the key of its random numbers, and the normal deviates of its calibration."""


def check_replicas(count: int | None, dim: int, size: int) -> None:
    """Refuse more replicas than a result can store, if ρ has `size` rows in dimension `dim`."""
    most = min(MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS // size**2)
    if count is not None and not 0 <= count <= most:
        raise OptionError(f"--bootstrap must be from 0 to {most} in dimension {dim}, not {count}.")


def default_replicas(fit: StateFit) -> int:
    """100, for error bars that are good to 7%, and down to 30 (13%) where fits like this one are slow."""
    seconds = 1e-8 * (fit.iterations + 10) * (len(fit.rho) + 10) ** 3  # A model, so that the clock decides nothing.
    return int(np.clip(round(30 / seconds, -1), 30, 100))


def with_rank(rho: np.ndarray, rank: int) -> np.ndarray:
    """Σ λ_k |k⟩⟨k| / Σ λ_k over the `rank` largest eigenvalues λ_k of `rho`. Both are of shape (D, D)."""
    values, vectors = np.linalg.eigh(rho)
    values, vectors = values[-rank:], vectors[:, -rank:]
    return (vectors * values / values.sum()) @ vectors.conj().T


def weight_past(rho: np.ndarray, rank: int) -> float:
    """The sum of the eigenvalues of `rho` but for the `rank` largest."""
    return max(0.0, float(np.linalg.eigvalsh(rho)[:-rank].sum()))


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Repeats the experiment that gave `data` and its `fit`. The replicas depend on `seed`, not on where they run."""

    data: Cells
    fit: StateFit
    calibration_size: int
    seed: int
    certified: bool = True
    """If False, a wide replica ends once its likelihood has settled."""

    def run(self, count: int, runner: Runner) -> tuple[np.ndarray, list[StateFit]]:
        """The state that `count` replicas are drawn from, and their fits. One bar of progress covers both steps."""
        trial_fits = min(count, _TRIALS) * (rank_of(self.fit.rho, self.data.samples) - 1).bit_length()
        finished = 0

        def progress(label: str, done: int, total: int) -> None:
            nonlocal finished
            runner.progress("Bootstrap", finished + done, trial_fits + count)
            finished += total if done == total else 0

        progress("", 0, count)
        settling = replace(self, certified=False)
        is_worth_trying = len(self.fit.rho) > WIDE and count > 2 * _PILOTS
        chosen = settling if is_worth_trying and self._agrees_with(settling, runner) else self
        state = chosen.least_rank(count, replace(runner, progress=progress))
        finished = trial_fits  # The search may have taken one step fewer.
        return state, chosen.replicas(state, count, replace(runner, progress=progress))

    def _agrees_with(self, other: "Bootstrap", runner: Runner) -> bool:
        """Whether the `other` way to fit gives the same replicas, on a few pilots.

        A replica starts from the fit. Along a direction that the data hardly sees, such as the parity of a large cat
        behind a loss, its likelihood settles long before ρ has moved. Ending there would give error bars too small.
        """
        draws = [((0, MAX_BOOTSTRAP + number), np.zeros(self.calibration_size)) for number in range(_PILOTS)]
        quiet = replace(runner, progress=no_progress)
        own, others = (np.array([fit.rho for fit in way._fit_all(self.fit.rho, draws, quiet)]) for way in (self, other))
        return bool(np.linalg.norm(own - others) < _AGREEMENT * np.linalg.norm(own - self.fit.rho))

    def least_rank(self, count: int, runner: Runner) -> np.ndarray:
        """The fit cut to the least rank whose replicas, `count` at most, have as much weight past it as the fit."""
        trials = min(count, _TRIALS)

        def is_enough(rank: int) -> bool:
            draws = [((rank, number), np.zeros(self.calibration_size)) for number in range(trials)]
            fits = self._fit_all(with_rank(self.fit.rho, rank), draws, runner)
            # The weight is skewed like a χ², and its root is nearly normal.
            roots = np.sqrt([weight_past(fit.rho, rank) for fit in fits])
            return bool(np.sqrt(weight_past(self.fit.rho, rank)) <= roots.mean() + _EXPLAINED * roots.std(ddof=1))

        if trials < 2:
            return self.fit.rho
        ranks = range(1, rank_of(self.fit.rho, self.data.samples))
        return with_rank(self.fit.rho, 1 + bisect_left(ranks, True, key=is_enough))

    def replicas(self, state: np.ndarray, count: int, runner: Runner) -> list[StateFit]:
        """The fits of `count` simulated runs on `state`, each with a calibration that is off as the real one may be."""
        normal = self._random((0, count), stream=1).standard_normal((count, self.calibration_size))
        if count >= self.calibration_size > 0:
            # Made exactly uncorrelated and of mean square 1, so that the luck of a few draws sets no error bar.
            left, _, right = np.linalg.svd(normal, full_matrices=False)
            normal = np.sqrt(count) * left @ right
        draws = [((0, number), deviates) for number, deviates in enumerate(normal)]
        return self._fit_all(state, draws, runner)

    def _fit_all(self, state: np.ndarray, draws: list[Draw], runner: Runner) -> list[StateFit]:
        batches = [draws[start : start + _BATCH] for start in range(0, len(draws), _BATCH)]
        fits: list[StateFit] = []
        for batch in runner.map(partial(self._fit_batch, state), batches):
            fits += batch
            runner.progress("Bootstrap", len(fits), len(draws))
        return fits

    def _fit_batch(self, state: np.ndarray, draws: list[Draw]) -> list[StateFit]:
        """Draw as many samples at each setting as the data has, and fit them as the data was fitted."""
        keys, deviates = zip(*draws, strict=True)
        model, runs = self.data.repeat(state, self.fit.dim, np.array(deviates))
        fits, goal = [], None if self.certified else np.inf
        for key, probabilities in zip(keys, runs, strict=True):
            rows = probabilities.reshape(len(self.data.counts), -1).clip(0)
            counts = self.data.draw(rows / rows.sum(axis=1, keepdims=True), self._random(key))
            counts = counts.reshape(probabilities.shape)
            fits.append(maximise(model, counts, self.fit, max_iterations=_REPLICA_ITERATIONS, goal=goal))
        return fits

    def _random(self, key: tuple[int, int], stream: int = 0) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(stream, *key))))


def perturbed_efficiency(efficiency: float, error: float) -> float:
    """The true η of a replica, if the assumed `efficiency` is off by `error`. It stays within (0, 1]."""
    factor = np.exp(error / efficiency)
    # No detector passes more than all the light. An error of the same size the other way stands in for that.
    return efficiency * (factor if efficiency * factor <= 1 else 1 / factor)
