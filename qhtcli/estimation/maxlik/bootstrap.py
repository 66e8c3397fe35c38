"""Fit resampled histograms, each with its own draw of the calibration."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qhtcli.errors import OptionError
from qhtcli.estimation.maxlik.cells import Cells
from qhtcli.estimation.maxlik.fit import Fit
from qhtcli.estimation.maxlik.solver import maximise
from qhtcli.limits import MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS
from qhtcli.mapping import Runner

_REPLICA_ITERATIONS = 2000
_BATCH = 5


def check_replicas(count: int | None, dim: int) -> None:
    most = min(MAX_BOOTSTRAP, MAX_REPLICA_ELEMENTS // dim**2)
    if count is not None and not 0 <= count <= most:
        raise OptionError(f"--bootstrap must be from 0 to {most} in dimension {dim}, not {count}.")


def default_replicas(fit: Fit) -> int:
    """100, for error bars that are good to 7%, and down to 30 (13%) where fits like this one are slow."""
    seconds = 1e-8 * (fit.iterations + 10) * (len(fit.rho) + 10) ** 3  # A model, so that the clock decides nothing.
    return int(np.clip(round(30 / seconds, -1), 30, 100))


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a replica depends on besides its number, so that it is the same wherever it runs."""

    cells: Cells
    fit: Fit
    seed: int
    scale_error: float
    offset_error: float

    def run(self, count: int, runner: Runner) -> list[Fit]:
        batches = [range(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH)]
        fits: list[Fit] = []
        for batch in runner.map(self._fit_batch, batches):
            fits += batch
            runner.progress("Bootstrap", len(fits), count)
        return fits

    def _fit_batch(self, numbers: range) -> list[Fit]:
        model = lru_cache(maxsize=1)(self.cells.model)  # With an exact calibration, one serves the batch.
        fits = []
        for number in numbers:
            random = np.random.Generator(np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(number,))))
            scale, offset = random.standard_normal(2) * [self.scale_error, self.offset_error]
            measurement = model(len(self.fit.rho), np.exp(scale), offset)
            counts = _resample(self.cells.counts, random)
            fits.append(maximise(measurement, counts, self.fit, max_iterations=_REPLICA_ITERATIONS))
        return fits


def _resample(counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One draw over all cells: row by row, a row with a single sample would never vary."""
    drawn, occupied = np.zeros_like(counts), counts > 0
    drawn[occupied] = random.multinomial(counts.sum(), counts[occupied] / counts.sum())
    return drawn
