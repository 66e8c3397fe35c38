"""The joint density matrix by maximum likelihood, with |n₁, n₂⟩ at the index n₁·D + n₂.

A cell is a bin of x₁ and a bin of x₂, at one row of phases of each detector. Its operator is Π₁ ⊗ Π₂. A Hermitian Π
is written as the D² real numbers Re Π + Im Π. With those of each mode as the rows of the tables M₁ and M₂, all the
probabilities are M₁·R·M₂ᵀ, where R is ρ in the same form.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from math import nan

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_PAIR_DIM
from qhtcli.core.mapping import Runner
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Likelihood
from qhtcli.fitting.dimension import SIGNIFICANT, falls_short, farthest_sample, fittable, rough_fit
from qhtcli.fitting.error_bars import replica_error
from qhtcli.fitting.experiment import RAREST_SAMPLE, Cells, Experiment
from qhtcli.fitting.reconstruction import Reconstruction, reconstruct
from qhtcli.fitting.replicas import perturbed_efficiency
from qhtcli.physics import merit
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.quadratures.measurement import Measurement
from qhtcli.two_mode.covariance import CovarianceFit
from qhtcli.two_mode.records import Detectors
from qhtcli.two_mode.tally import BINS, ROWS, STEP, TURN, Tally, folded_rows

_CEILING = MAX_PAIR_DIM + 2
"""A fit in this dimension shows whether the limit is too small."""
_MOST_ROWS = 16
"""More rows of phases than this are merged in twos, which resolves the `_CEILING` still."""
_RESOLVED = 0.03
"""The least singular value of the harmonics of the phases, over the greatest, at which they are told apart."""
_BRIGHTEST = MAX_PAIR_DIM / 2
"""Photons in one mode, past which no fit is tried."""
_NEEDED = 3
"""Standard deviations of the likelihood ratio at which a dimension is too small."""
_REAL_EIGENVALUE = 3
"""Standard deviations past what noise gives, at which a negative eigenvalue of the partial transpose is real."""
_CENTRES = (np.arange(BINS) - (BINS - 1) / 2) * STEP


@dataclass(frozen=True, eq=False)
class Axis:
    """The rows of phases and the bins of x of one detector."""

    harmonics: np.ndarray
    """(J, `_CEILING`): the mean of e^{idφ} in each row."""
    x: np.ndarray
    """(X,): the centres of the bins."""
    efficiency: float
    errors: np.ndarray
    """Those of the `Detector`."""
    blur: float = 1.0
    """The vacuum's variance with the tally's dither over that without. Such noise is a loss, followed by a gain."""

    def table(self, dim: int, deviates: np.ndarray | None = None) -> np.ndarray:
        """M, of shape (J·X, D²), for the stated calibration or for one that is off by these `deviates`."""
        stretch, offset, loss = np.zeros(3) if deviates is None else self.errors @ deviates
        scale = np.exp(stretch) / np.sqrt(self.blur)
        efficiency = perturbed_efficiency(self.efficiency, loss * self.efficiency) / self.blur
        at_zero = Measurement(np.ones((1, dim), complex), scale * (self.x - offset), scale * STEP, dim, efficiency)
        bins = np.array([at_zero.operator(one[None]).real for one in np.eye(len(self.x))])
        distance = np.arange(dim)[:, None] - np.arange(dim)
        turns = self.harmonics.take(abs(distance), axis=1)
        return ((turns.real + np.sign(distance) * turns.imag)[:, None] * bins).reshape(-1, dim**2)

    def is_possible(self, dim: int, samples: int) -> np.ndarray:
        """(X,): whether a state of dimension `dim` can give a sample in each bin."""
        return quadrature_density(np.eye(dim), self.x, None, self.efficiency)[0] * samples > RAREST_SAMPLE


class JointMeasurement:
    """The `LinearModel` of two homodyne detectors. `settings` (2, S) lists the pairs of rows that were measured."""

    level_densities: np.ndarray | None = None

    def __init__(self, axes: list[Axis], tables: list[np.ndarray], settings: np.ndarray, dim: int) -> None:
        self.levels = np.indices((dim, dim)).max(axis=0).ravel()
        self._dim, self._tables, self._cells = dim, tables, (settings[0], slice(None), settings[1])
        self._weights = np.zeros([size for axis in axes for size in (len(axis.harmonics), len(axis.x))])

    def probabilities(self, rho: np.ndarray) -> np.ndarray:
        parts = rho.reshape((self._dim,) * 4)  # The axes are n₁, n₂, m₁ and m₂.
        real_form = (parts.imag.transpose(0, 2, 1, 3) + parts.real.transpose(0, 2, 3, 1)).reshape(rho.shape)
        return (self._tables[0] @ real_form @ self._tables[1].T).reshape(self._weights.shape)[self._cells]

    def operator(self, weights: np.ndarray) -> np.ndarray:
        self._weights[self._cells] = weights
        first, second = self._tables
        parts = (first.T @ (self._weights.reshape(len(first), -1) @ second)).reshape((self._dim,) * 4)
        half = (parts.transpose(0, 3, 1, 2) + 1j * parts.transpose(0, 2, 1, 3)).reshape(self._dim**2, -1)
        return (half + half.conj().T) / 2


@dataclass(frozen=True, eq=False)
class JointCounts(Cells):
    """The histogram that is fitted."""

    counts: np.ndarray
    """(S, X₁, X₂)."""
    settings: np.ndarray
    """(2, S): the row of each detector."""
    axes: list[Axis]
    widening: float = 1.0
    """How many correlated samples count as one, at most."""

    def draw(self, probabilities: np.ndarray, random: np.random.Generator) -> np.ndarray:
        sizes = self.counts.sum(axis=(1, 2))
        independent = np.maximum(np.rint(sizes / self.widening), 1).astype(np.int64)
        return random.multinomial(independent, probabilities) * (sizes / independent)[:, None]

    def model(self, dim: int) -> JointMeasurement:
        return JointMeasurement(self.axes, [axis.table(dim) for axis in self.axes], self.settings, dim)

    def without_outliers(self, dim: int) -> "JointCounts":
        return self.within([axis.is_possible(dim, self.samples) for axis in self.axes])

    def within(self, bins: list[np.ndarray]) -> "JointCounts":
        """Only the bins of each mode that these two masks pick."""
        axes = [replace(axis, x=axis.x[mask]) for axis, mask in zip(self.axes, bins, strict=True)]
        return replace(self, counts=np.ascontiguousarray(self.counts[:, bins[0]][:, :, bins[1]]), axes=axes)

    def outliers(self, dim: int) -> np.ndarray:
        return np.concatenate([abs(axis.x[~axis.is_possible(dim, self.samples)]) for axis in self.axes])

    def repeat(
        self, state: np.ndarray, dim: int, deviates: np.ndarray
    ) -> tuple[JointMeasurement, Iterator[np.ndarray]]:
        whole = [replace(axis, x=_CENTRES) for axis in self.axes]
        axes = [replace(axis, x=_CENTRES[axis.is_possible(dim, self.samples)]) for axis in whole]
        assumed = replace(self, axes=axes).model(dim)

        def true(row: np.ndarray) -> JointMeasurement:
            if not (row.any() and any(axis.errors.any() for axis in axes)):
                return assumed
            tables = [axis.table(dim, own) for axis, own in zip(axes, row.reshape(2, 3), strict=True)]
            return JointMeasurement(axes, tables, self.settings, dim)

        return assumed, (true(row).probabilities(state) for row in deviates)

    def resolved_dimension(self) -> int:
        """The greatest D in which these phases tell every element of ρ from every other.

        ⟨n₁, n₂|ρ|m₁, m₂⟩ goes with e^{i(d₁φ₁ + d₂φ₂)}, for d = n − m. The parity in x tells even d from odd.
        """
        waves = [
            np.hstack([axis.harmonics[:, :0:-1].conj(), axis.harmonics])[rows]
            for axis, rows in zip(self.axes, self.settings, strict=True)
        ]
        weights = np.sqrt(self.counts.sum(axis=(1, 2)))[:, None, None]
        for dim, odd, other_odd in product(range(2, _CEILING + 1), (0, 1), (0, 1)):
            one, other = (np.arange(_CEILING - dim + start, _CEILING + dim - 1, 2) for start in (odd, other_odd))
            columns = (weights * waves[0][:, one, None] * waves[1][:, None, other]).reshape(len(weights), -1)
            values = np.linalg.eigvalsh(columns.conj().T @ columns)
            if values[0] < _RESOLVED**2 * values[-1]:
                return dim - 1
        return _CEILING


def joint_counts(tally: Tally, fit: CovarianceFit, detectors: Detectors) -> JointCounts:
    """The rows and bins of the tally's histogram that hold samples, with the phases that each row stands for."""
    counts, axes = tally.histogram, []
    for mode, places in enumerate(np.divmod(fit.settings.index, TURN)):
        rows, signs = folded_rows(places)
        used, rows = np.unique(rows, return_inverse=True)
        merged = ROWS // _CEILING if len(used) > _MOST_ROWS else 1
        counts = np.add.reduceat(counts.take(used, mode), np.arange(0, len(used), merged), mode)
        turns = signs[:, None] * np.exp(1j * fit.settings.points[mode])
        shares = (rows // merged == np.arange(counts.shape[mode])[:, None]) * fit.settings.counts
        harmonics = shares @ np.array([(turns**d).mean(axis=1) for d in range(_CEILING)]).T
        own, blur = detectors[mode], 1 + tally.steps[mode] ** 2 / 3
        axes.append(Axis(harmonics / harmonics[:, :1], _CENTRES, own.info.efficiency, own.errors, blur))
    settings = np.array(np.nonzero(counts.any(axis=(2, 3))))
    alike = max(fit.correlation.factor(1), fit.correlation.factor(2))
    whole = JointCounts(counts[tuple(settings)], settings, axes, alike)
    return whole.within([whole.counts.sum(axis=(0, 2)) > 0, whole.counts.sum(axis=(0, 1)) > 0])


def experiment(data: JointCounts, names: str) -> Experiment:
    """The run for `reconstruct`. Level n gives samples out to |x| = √(ηn), from which the ceiling follows."""
    advice, ceiling = "use --method gaussian", 0.0
    for axis, counts in zip(data.axes, (data.counts.sum(axis=(0, 2)), data.counts.sum(axis=(0, 1))), strict=True):
        if (photons := (2 * np.average(axis.x**2, weights=counts) - 0.5) / axis.efficiency) > _BRIGHTEST:
            raise QhtError(
                f"{names}: one mode holds {photons:.0f} photons or more, and a joint density matrix ends at "
                f"dimension {MAX_PAIR_DIM}. Check the scale of x, and {advice}."
            )
        ceiling = max(ceiling, (farthest_sample(abs(axis.x), counts) + 0.4) ** 2 / axis.efficiency + 2)
    return Experiment(lambda _: data, int(min(ceiling, _CEILING)), "x", "1/4", advice, MAX_PAIR_DIM, 6)


def fit_state(
    data: JointCounts, names: str, dim: int | None, bootstrap: int | None, seed: int, runner: Runner
) -> Reconstruction:
    """The fit in dimension `dim`, or in the least that two more levels do not improve, with one to spare.

    Each spare level adds 2D states, whose noise all counts towards the negativity. So this is stricter than the rule
    for one mode, and compares with a near dimension, where the test is sharper.
    """
    whole = experiment(data, names)
    if dim is None:
        runner.progress("Choosing the dimension", 0, MAX_PAIR_DIM)
        kept = fittable(whole, data, whole.ceiling)
        top = rough_fit(kept, whole.ceiling)
        for dim in range(2, MAX_PAIR_DIM + 1):
            near = top if dim + 1 >= whole.ceiling else rough_fit(kept, dim + 1, top)
            if not (falls_short(kept, dim - 1, top, 2 * SIGNIFICANT) or falls_short(kept, dim - 1, near, _NEEDED)):
                break
            runner.progress("Choosing the dimension", dim, MAX_PAIR_DIM)
        runner.progress("Choosing the dimension", MAX_PAIR_DIM, MAX_PAIR_DIM)
    assert dim is not None
    return reconstruct(replace(whole, ceiling=min(whole.ceiling, dim + 2)), dim, bootstrap, seed, runner)


def check_phases(found: Reconstruction, resolved: int) -> list[Notice]:
    """Warn if the state reaches past the dimension that the phases resolve."""

    def beyond(rho: np.ndarray) -> float:
        return float(rho.diagonal().real[found.fit.levels >= resolved].sum())

    error = np.nan_to_num(replica_error(beyond, found.likelihood), nan=found.data.samples**-0.5)
    if beyond(found.fit.rho) <= max(SIGNIFICANT * error, 1 / found.data.samples):
        return []
    message = (
        f"These phases determine a state of dimension {resolved} in each mode, but a population of "
        f"{beyond(found.fit.rho):.2g} lies higher, so ρ and its figures may be biased. Measure all pairs "
        f"of {found.fit.dim} equally spaced phases, or vary each phase over π, independently of the other."
    )
    return [Notice("too-few-phases", message)]


def partial_transpose(rho: np.ndarray) -> np.ndarray:
    """Over the second mode, for one ρ or a stack of them."""
    dim = round(rho.shape[-1] ** 0.5)
    return rho.reshape(-1, dim, dim, dim, dim).swapaxes(2, 4).reshape(rho.shape)


def log_negativity(rho: np.ndarray) -> float:
    """log₂ of the trace norm of the partial transpose."""
    return max(0.0, float(np.log2(abs(np.linalg.eigvalsh(partial_transpose(rho))).sum())))


def matrix_figures(rho: np.ndarray, likelihood: Likelihood, on_tracks: np.ndarray) -> dict[str, Estimate]:
    """The negativity and the purity of a fit. `on_tracks` (K, M, M) holds ρ on each track of a tracked phase."""

    def estimate(figure: Callable[[np.ndarray], float], error: float) -> Estimate:
        changes = [figure(each) - figure(rho) for each in on_tracks]
        return Estimate(figure(rho), float(np.hypot(error, track_error(changes))))

    purity = estimate(lambda each: min(1.0, merit.purity(each)), _purity_error(likelihood))
    return {"log_negativity": estimate(log_negativity, _negativity_error(rho, likelihood)), "purity": purity}


def track_error(differences: np.ndarray | list[float]) -> np.ndarray:
    """The root mean square of what each phase track changes, along the first axis. It is 0 without tracks."""
    return np.sqrt(np.sum(np.square(differences), axis=0) / max(len(differences), 1))


def _purity_error(likelihood: Likelihood) -> float:
    """The replicas' error of Tr ρ², and the bias that they hide.

    Noise Δ adds Tr Δ² to the purity. A fit of a very mixed state gains about as much again by losing the small
    eigenvalues. The replicas' state has lost them already, so in them the two effects cancel instead.
    """
    if len(likelihood.replicas) < 2:
        return nan
    squares = np.sum(abs(likelihood.replicas - likelihood.drawn_from) ** 2) / len(likelihood.replicas)
    return float(np.hypot(replica_error(merit.purity, likelihood), 2 * squares))


def _negativity_error(rho: np.ndarray, likelihood: Likelihood) -> float:
    """The error of the logarithmic negativity, with all that noise adds to it.

    Noise turns the zero eigenvalues of the partial transpose negative, and has done so in the state σ of the replicas
    too, so they cannot show that bias. By Weyl's inequality it lowers no eigenvalue by more than the least eigenvalue
    of the noise itself, which ρ_b − σ stands for. The eigenvalues below that are real, and the others count wholly as
    error. So the negativity of a state that has no real one lies within one error of zero.
    """
    replicas, source = likelihood.replicas, likelihood.drawn_from
    if len(replicas) < 2 or source is None:
        return nan
    fitted, centre, spectra, noise = (
        np.linalg.eigvalsh(partial_transpose(each)) for each in (rho, source, replicas, replicas - source)
    )
    real = np.count_nonzero(fitted < noise[:, 0].mean() - _REAL_EIGENVALUE * noise[:, 0].std(ddof=1))
    deviations = (spectra - centre)[:, :real].sum(axis=1) + fitted[real:].clip(None, 0).sum()
    trace_norm = 1 - 2 * fitted[:real].sum()
    error = np.log2(1 + 2 * np.sqrt(np.mean(deviations**2)) / trace_norm)
    return float(max(error, np.log2(abs(spectra).sum(axis=1)).std(ddof=1)))
