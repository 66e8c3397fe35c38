"""Maximum likelihood: the operator of each cell of the plane, for the general fit in fitting/reconstruction.py.

An ideal detector has Π = ∫ |z⟩⟨z| d²z/π over the cell, with ⟨n|z⟩ = e^{−|z|²/2}·zⁿ/√n!. The amplifier's noise is a loss
before it. D is the dimension.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from qhtcli.core.mapping import Runner
from qhtcli.core.result import Settings
from qhtcli.core.samples import PlaneCounts
from qhtcli.fitting.dimension import farthest_sample, rough_fit
from qhtcli.fitting.experiment import RAREST_SAMPLE, Cells, Experiment
from qhtcli.fitting.gaussian import physical_state
from qhtcli.fitting.heavy_loss import dimension_with_tail, with_rivals
from qhtcli.fitting.reconstruction import Reconstruction, reconstruct
from qhtcli.fitting.replicas import perturbed_efficiency
from qhtcli.fitting.solver import TOLERANCE, maximise
from qhtcli.heterodyne import plane
from qhtcli.heterodyne.checks import gaussian_misfit
from qhtcli.heterodyne.moments import Moments
from qhtcli.heterodyne.tally import STEP
from qhtcli.physics.loss import apply_loss, loss_adjoint

MAX_DIM = 60
"""The operators take D² numbers for each cell."""

_COARSE_STEP = 0.3
"""The cells in which the dimension is chosen and the replicas are fitted. They widen the errors by 2 to 4%."""
_TABLE = 4_000_000
"""Cells are made wider if their operators would take more numbers than this."""
_AT_ONCE = 512


def _kets(centres: np.ndarray, lattice: np.ndarray, dim: int) -> np.ndarray:
    """(cells, nodes, D): √(weight/π)·⟨n|z⟩ at the nodes of Gauss and Legendre in each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(2 + int(3.5 * np.abs(lattice[:2]).max().clip(max=2)))
    z = centres[:, None] + (lattice[0] * nodes[:, None] + lattice[1] * nodes).ravel() / 2
    ratios = z[..., None] / np.sqrt(np.arange(dim).clip(1))
    ratios[..., 0] = np.exp(-(np.abs(z) ** 2) / 2) * np.sqrt(np.outer(weights, weights).ravel() / (4 * np.pi))
    return np.cumprod(ratios, axis=-1) * math.sqrt(plane.area(lattice))


class PlaneModel:
    """The operators of all cells as the rows of one real table.

    A Hermitian matrix H is kept as the real Re H + Im H, whose symmetric part is the one and whose rest is the other.
    Tr(ρΠ) is then a plain sum of products.
    """

    level_densities: np.ndarray | None = None

    def __init__(self, data: "PlaneCells", dim: int) -> None:
        self.levels, self._shape = np.arange(dim), data.counts.shape
        table = np.zeros((*self._shape, dim, dim))
        for rows, each in zip(table, data.planes, strict=True):
            for start in range(0, len(centres := each.centres), _AT_ONCE):
                kets = _kets(centres[start : start + _AT_ONCE], each.lattice, dim)
                operators = kets.swapaxes(1, 2) @ kets.conj()
                rows[start : start + len(kets)] = loss_adjoint(operators.real + operators.imag, data.efficiency)
        self._table = table.reshape(-1, dim * dim)

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        return (self._table @ (rho.real + rho.imag).ravel()).reshape(self._shape)

    def operator(self, weights: np.ndarray) -> np.ndarray:
        packed = (weights.ravel() @ self._table).reshape(len(self.levels), -1)
        return (packed + packed.T) / 2 + 1j * (packed - packed.T) / 2


@dataclass(frozen=True, eq=False)
class PlaneCells(Cells):
    """The counts of a run, as the fit wants them: each plane is one setting of the apparatus."""

    planes: list[PlaneCounts]
    efficiency: float
    efficiency_error: float
    errors: np.ndarray
    """(E, 3): the maps by which each independent error of the calibration moves the shots."""
    widening: float = 1.0

    @cached_property
    def counts(self) -> np.ndarray:  # type: ignore[override]
        return _padded([each.counts for each in self.planes])

    def draw(self, probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return random.multinomial(np.rint(self.counts.sum(axis=1) / self.widening).astype(np.int64), probabilities)

    def model(self, dim: int) -> PlaneModel:
        return PlaneModel(self, dim)

    def _is_outlier(self, each: PlaneCounts, dim: int) -> np.ndarray:
        """The tail of a Q function beyond z holds about π·Q(z), and no Q exceeds that of all D levels together."""
        kept = np.diagonal(apply_loss(np.eye(dim), self.efficiency))
        powers = np.abs(each.centres)[:, None] ** 2 / np.arange(dim).clip(1)
        powers[:, 0] = np.exp(-(np.abs(each.centres) ** 2))
        return self.samples * np.cumprod(powers, axis=1) @ kept < RAREST_SAMPLE

    def without_outliers(self, dim: int) -> "PlaneCells":
        masks = ((each, ~self._is_outlier(each, dim)) for each in self.planes)
        return replace(self, planes=[PlaneCounts(p.cells[kept], p.counts[kept], p.lattice) for p, kept in masks])

    def outliers(self, dim: int) -> np.ndarray:
        return np.hstack([np.abs(each.centres[self._is_outlier(each, dim)]) for each in self.planes])

    def repeat(self, state: np.ndarray, dim: int, deviates: np.ndarray) -> tuple[PlaneModel, Iterable[np.ndarray]]:
        wider, model = _with_margin(self, dim)

        def true_probabilities(row: np.ndarray) -> np.ndarray:
            detected = apply_loss(state, perturbed_efficiency(self.efficiency, row[-1] * self.efficiency_error))
            planes = (plane.moved(each, plane.IDENTITY + row[:-1] @ self.errors) for each in wider.planes)
            kets = (_kets(each.centres, each.lattice, dim) for each in planes)
            return _padded([((each.conj() @ detected) * each).real.sum(axis=(1, 2)) for each in kets])

        return model, map(true_probabilities, deviates)


def _padded(rows: list[np.ndarray]) -> np.ndarray:
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row))) for row in rows])


@lru_cache(maxsize=1)
def _with_margin(data: PlaneCells, dim: int) -> tuple[PlaneCells, PlaneModel]:
    """The occupied cells and those up to two steps from them, which another run could fill, and their model."""
    steps = np.argwhere(np.ones((5, 5))) - 2
    cells = [(each.cells[:, None] + steps).reshape(-1, 2) for each in data.planes]
    planes = [plane.summed(new, np.zeros_like(new[:, 0]), p.lattice) for new, p in zip(cells, data.planes, strict=True)]
    wider = replace(data, planes=planes)
    return wider, wider.model(dim)


def _cells(moments: Moments, step: float, dim: int) -> PlaneCells:
    """The counts in cells of about this `step`, or wider ones if the table in dimension `dim` would be too large."""
    while True:
        planes = [plane.merged(each, step) for each in moments.tally.planes]
        if step > 1 or len(planes) * max(len(each.counts) for each in planes) * dim**2 < _TABLE:
            return PlaneCells(planes, moments.efficiency, moments.efficiency_error, moments.errors)
        step *= 1.3


def _for_replicas(moments: Moments, dim: int) -> PlaneCells:
    """Coarse cells. Correlated shots count as so many fewer as the second moments demand, enough for higher ones.

    What the mean needs beyond that joins the errors of the calibration's offset.
    """
    data = _cells(moments, _COARSE_STEP, dim)
    if not moments.tally.correlation:
        return data
    true, naive = moments.scatter
    factor = max(np.linalg.eigvals(np.linalg.solve(naive[2:, 2:], true[2:, 2:])).real.max(), 1)
    variances, axes = np.linalg.eigh(true[:2, :2] - factor * naive[:2, :2])
    offsets = np.outer(np.sqrt(variances.clip(0)) * (axes[0] + 1j * axes[1]), [0, 0, 1])
    return replace(data, widening=float(factor), errors=np.vstack([data.errors, offsets]))


def _ceiling(moments: Moments) -> int:
    """A dimension that holds the state: well past its mean photon number, and enough for the farthest shot."""
    photons, pairs = (each.value.real + each.error for each in (moments.of(1, 1), moments.of(2, 2)))
    spread = math.sqrt(max(pairs + photons - photons**2, 0))
    farthest = farthest_sample(np.abs(moments.tally.centres), moments.tally.counts)
    past_vacuum = max(farthest - math.sqrt(math.log(moments.tally.size) + 3), 0)
    return 6 + math.ceil(max(photons + 8 * spread, past_vacuum**2 / moments.efficiency))


def fit_state(moments: Moments, settings: Settings, runner: Runner) -> Reconstruction:
    """Choose the dimension and fit the replicas in coarse cells, then finish the fit itself in fine ones."""
    experiment = Experiment(
        cells=partial(_for_replicas, moments),
        ceiling=min(_ceiling(moments), MAX_DIM + 8),
        variable="z",
        vacuum_variance="1/2 in I and in Q",
        past_limit="use --method kernel or gaussian",
        max_dim=MAX_DIM,
        calibration_size=len(moments.errors) + 2 * bool(moments.tally.correlation) + 1,
    )
    gaussian, may_be_gaussian = physical_state(moments.gaussian), not gaussian_misfit(moments.tally)
    noise = 1 / (moments.efficiency * math.sqrt(moments.tally.size))
    dim = settings.dim or dimension_with_tail(experiment, noise, gaussian if may_be_gaussian else None, runner.progress)
    if not settings.dim and dim < MAX_DIM:  # It has passed the test against a larger one already.
        experiment = replace(experiment, ceiling=dim)
    found = reconstruct(experiment, dim, settings.bootstrap, settings.seed, runner)
    if found.truncation and found.data.samples == moments.tally.size:
        # If the vacuum is k times shorter, its five errors alone let more levels gain k·χ²/2, hardly ever over 15·k.
        k = moments.tally.size * np.sum(abs(moments.errors[:, 2]) ** 2)
        gain = rough_fit(found.data, max(dim, experiment.ceiling), found.fit).log_likelihood - found.fit.log_likelihood
        found = replace(found, truncation=found.truncation if gain > 15 * k else [])
    found = with_rivals(found, gaussian, may_be_gaussian)
    fine = _cells(moments, STEP, dim).without_outliers(dim)
    fit = maximise(fine.model(dim), fine.counts, found.fit, TOLERANCE / 10)
    if fit.bound > TOLERANCE:  # The coarse fit has its own certificate, or its own warning.
        return found
    likelihood = replace(found.likelihood, bound=fit.bound, iterations=found.fit.iterations + fit.iterations)
    return replace(found, fit=fit, likelihood=likelihood)
