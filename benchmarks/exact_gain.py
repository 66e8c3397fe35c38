"""The estimators on a state's exact distribution at random phases: the limit of infinitely many samples."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qhtcli.homodyne.data.averaging.averages import Averager, Averages, observe
from qhtcli.homodyne.data.averaging.least_squares import InSampleFit
from qhtcli.homodyne.data.averaging.sums import SeparableKernels
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.homodyne.data.phase_weights import UniformWeights
from qhtcli.physics.observables import parse_observable
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.quadratures.patterns import PatternFunctions

_PHASES = 256
_STEP = 1 / 16
_SAMPLES = 1e15


@dataclass(frozen=True)
class Gain:
    """A kernel's mean, and E|· − mean|² of one sample before and after null functions are added."""

    mean: complex
    plain_variance: float
    variance: float

    @property
    def gamma(self) -> float:
        return 1 - self.variance / self.plain_variance


def exact_gain(
    rho: np.ndarray, targets: Sequence[str], family: str, count: int, efficiency: float = 1.0
) -> dict[str, Gain]:
    """What the first `count` members of a family gain on each target: "rho[n,m]", or the name of an observable."""
    grid = _exact_grid(rho, efficiency)
    averager = Averager(grid, optimiser=InSampleFit(grid, family, count))
    gains = {}
    for target in targets:
        plain, best = _averages(averager, target, efficiency)
        variances = (float(each.variance[0]) if each else math.nan for each in (plain, best))
        gains[target] = Gain(complex(plain.value[0]) if plain else math.nan, *variances)
    return gains


def _exact_grid(rho: np.ndarray, efficiency: float) -> SampleGrid:
    half = math.ceil((math.sqrt(len(rho)) + 6) / _STEP)
    x, phases = np.arange(-half, half + 1) * _STEP, np.arange(_PHASES) * np.pi / _PHASES
    density = np.maximum(quadrature_density(rho, x, phases, efficiency), 0)
    weights = density[None] * (_SAMPLES / density.sum())
    no_slopes, no_timeline = np.zeros((3, *density.shape)), np.zeros((1, _PHASES, 1))
    return SampleGrid(UniformWeights(phases), x, weights, weights, no_slopes, no_timeline, np.zeros(1, int))


def _averages(averager: Averager, target: str, efficiency: float) -> tuple[Averages | None, Averages | None]:
    element = re.fullmatch(r"rho\[(\d+),(\d+)\]", target)
    if not element:
        return observe(averager, parse_observable(target), efficiency) or (None, None)
    n, m = int(element[1]), int(element[2])
    function = PatternFunctions(max(n, m) + 1, averager.grid.x, efficiency).diagonal(abs(n - m))[-1:]
    profile = np.asarray(averager.grid.phase_weights.element_profile(n - m))
    return averager.both(SeparableKernels.sharing(profile, function, n != m), n != m)
