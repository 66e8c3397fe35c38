"""The mean and the variance of x against the phase, fitted to the samples.

In every state, and at any efficiency,

    ⟨x_φ⟩ = m_0·cos φ + m_1·sin φ,        var x_φ = V(φ) = c_0 + c_1·cos 2φ + c_2·sin 2φ,

so three phases determine both, however strong the squeezing. We fit the five numbers by least squares, with each sample
weighted by 1/V(φ) for the mean and by 1/V(φ)² for the variance. V is the fitted curve, so the fit is iterated. For a
Gaussian state this is maximum likelihood, and reaches the Cramér–Rao bound. It is also what adding *all* null functions
with the powers x and x² to the kernels would give, where a finite list of them falls short on squeezed light.

The errors are sandwich estimates: they come from the scatter of the samples about the fit, and assume no kind of state.
The sums run over the tally's cells of phase, before these are grouped into bins. If the samples are
correlated, their `excerpt` widens the errors.
"""

import math
from dataclasses import dataclass

import numpy as np

from qhtcli.core.result import GaussianFit, NoiseCurve
from qhtcli.homodyne.data.excerpt import Excerpt, coefficients
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.phase_design import PhaseDesign
from qhtcli.physics.gaussian import gaussian_of
from qhtcli.physics.statistics import chi2_tail

_LEAST_SAMPLES = 30
"""Five numbers and their errors cannot come from fewer."""
_INDEPENDENT = 1e-9
"""The least eigenvalue of ⟨BBᵀ⟩, B = (1, cos 2φ, sin 2φ), at which the phases count as three: about 0.5° apart."""
_OWN_MEAN = 20
"""Samples at each fixed phase from which its variance is taken about its own mean, as `numpy.var` of one file is."""
_PRIOR_SAMPLES = 60
"""An error from a few dozen samples is itself noisy, and low just when the variance is. So the sandwich is averaged
with the error that a Gaussian state would have, which gets the weight of this many samples."""
_NOT_GAUSSIAN = 1e-4
"""The chance, in a Gaussian state, of third and fourth moments that are far enough off to say that it is not one."""
_TAIL_SCALE = 1.5
"""χ² counts in full up to about this many times √n, and beyond that as its logarithm. Set so that simulated Gaussian
states fail the test no more often than `_NOT_GAUSSIAN`."""
_LEAST_SPREAD = 0.02
"""The fitted variance of r² is kept above this share of a Gaussian state's, so that noise makes no weight huge."""
_CURVE_POINTS = 36
"""Ranges of a continuous phase in the noise curve, if each can have `_LEAST_IN_POINT` samples."""
_LEAST_IN_POINT = 100
TO_COVARIANCE = np.array([[1, 1, 0], [0, 0, 1], [1, -1, 0]])
"""From (c_0, c_1, c_2) to (V_xx, V_xp, V_pp)."""


@dataclass(frozen=True, eq=False)
class MomentFit:
    """The five numbers (m_0, m_1, c_0, c_1, c_2) of the detected light, for a vacuum variance of 1/4."""

    values: np.ndarray
    """(5,)."""
    scatter: np.ndarray
    """(5, 5): the covariance of their statistical errors."""
    subensemble_scatter: np.ndarray
    """(5, 5): the same from the differences between consecutive stretches of the run."""
    offset_slopes: np.ndarray
    """(5,): how they move with a constant added to x."""
    chi2: float
    dof: int
    is_gaussian: bool
    """Whether the third and fourth moments, which give `chi2`, are those of a Gaussian state."""
    noise: NoiseCurve

    def corrected(self, efficiency: float, calibration: np.ndarray, scatter: np.ndarray | None = None) -> GaussianFit:
        """The moments before the loss: the mean is m/√η, and the covariance is 1/4 + (V − 1/4)/η.

        calibration: the covariance (3, 3) of the errors of ln scale, the offset and ln η, which joins `scatter`.
        """
        convert = np.zeros((5, 5))
        convert[:2, :2], convert[2:, 2:] = np.eye(2) / math.sqrt(efficiency), TO_COVARIANCE / efficiency
        powers, above_vacuum = np.array([1, 1, 2, 2, 2]), self.values - [0, 0, 1 / 4, 0, 0]
        slopes = np.array([powers * self.values, self.offset_slopes, -powers / 2 * above_vacuum])
        errors = (self.scatter if scatter is None else scatter) + slopes.T @ calibration @ slopes
        state = gaussian_of(convert @ above_vacuum + [0, 0, 1 / 4, 0, 1 / 4])
        return GaussianFit(state.mean, state.covariance, convert @ errors @ convert.T)


def fit_moments(design: PhaseDesign, excerpt: Excerpt | None = None) -> MomentFit | None:
    """The fit, or None with fewer than three phases or hardly any samples.

    With the residuals r = x − ⟨x_φ⟩, the parameters are linear in sums over each cell j of phase:

        m = S_m·(Σx)_j,    c = S_c·(Σr²)_j,    S_m of shape (2, cells) and S_c of shape (3, cells) from `_solver`.

    So their covariance is S·C·Sᵀ, where C is that of the sums: var Σx = n·V, cov(Σx, Σr²) = Σr³ (`third`) and
    var Σr² = Σ(r² − V)² (`fourth`), each of shape (cells,). `free` is what the fitted mean leaves of a cell's n degrees
    of freedom. `behind` is the number of samples behind the fourth moments, which says how far to trust them.
    """
    bins, counts = design.rows, design.rows.cell_counts
    first, second = _waves(bins, 1), _waves(bins, 2)
    if design.name == "none" or counts.sum() < _LEAST_SAMPLES or len(bins) < 3:
        return None
    if np.linalg.eigvalsh(second.T @ (counts[:, None] * second))[0] < _INDEPENDENT * counts.sum():
        return None
    powers = design.tally.power_sums * bins.signs ** np.arange(5)[:, None]  # Σx⁰ … Σx⁴ of the folded x.

    # The residuals r = x − ⟨x_φ⟩ need the weights 1/V, and V needs the residuals. Three rounds settle both.
    variance, harmonics = np.ones(len(counts)), None
    groups = np.unique(2 * bins.row_of + (bins.signs < 0), return_inverse=True)[1]
    spent = excerpt.by_group(excerpt.z, groups) if excerpt and design.phase_count else np.ones(groups.max() + 1)
    for _ in range(3):
        mean_solver = _solver(first, counts, 1 / variance)
        mean = mean_solver @ powers[1]
        centres, free = _centres(design, powers[1], 1 / variance, groups, spent)
        residuals = _about(centres, powers)
        # Across a cell of a continuous phase the mean moves a little, and that is not noise of the light.
        mean_slope = first @ [mean[1], -mean[0]]
        squares = residuals[2] - counts * mean_slope**2 * bins.cell_variances
        if not squares.sum() > 0:
            return None
        harmonics = _fit_positive(second, squares, free, harmonics)
        variance = second @ harmonics
    assert harmonics is not None

    chi2, dof, behind, is_gaussian = _test_gaussian(bins, residuals, variance, harmonics, mean_slope, excerpt)
    # Σ(r² − V)² in each cell, and what it is expected to be for one sample: 2V² if the state is Gaussian.
    fourth = np.maximum(residuals[4] - 2 * variance * residuals[2] + counts * variance**2, 0) * _inflation(counts, free)
    spread = 2 * variance**2
    if not is_gaussian:
        # Better weights follow the real spread of r², which in any state has the harmonics 0, 2 and 4.
        waves = _waves(bins, 4)
        spread = np.maximum(waves @ _fit_positive(waves, fourth, counts, None), _LEAST_SPREAD * spread)
    variance_solver = _solver(second, free, 1 / spread)
    harmonics = variance_solver @ squares

    share = _PRIOR_SAMPLES / (_PRIOR_SAMPLES + behind)
    fourth = (1 - share) * fourth + share * counts * spread
    third = (1 - share) * (residuals[3] - variance * residuals[1])
    scatter = np.block(
        [
            [mean_solver * counts * variance @ mean_solver.T, mean_solver * third @ variance_solver.T],
            [variance_solver * third @ mean_solver.T, variance_solver * fourth @ variance_solver.T],
        ]
    )
    if excerpt:
        r, cells = bins.signs[excerpt.cells] * excerpt.residuals, excerpt.cells
        terms = np.vstack([mean_solver[:, cells] * r, variance_solver[:, cells] * (r * r - variance[cells])])
        scatter = excerpt.correlation.widened(scatter, terms, excerpt.kept, least=0)
    deviations = _subensemble_deviations(design, centres, mean_solver, variance_solver)
    points = _noise_points(design, squares, free, fourth, variance, excerpt)
    return MomentFit(
        values=np.concatenate([mean, harmonics]),
        scatter=scatter,
        subensemble_scatter=deviations.T @ deviations,
        offset_slopes=np.append(mean_solver @ (counts * bins.signs), np.zeros(3)),
        chi2=chi2,
        dof=dof,
        is_gaussian=is_gaussian,
        noise=NoiseCurve(*points, harmonics, scatter[2:, 2:]),
    )


def _waves(bins: PhaseBins, top: int) -> np.ndarray:
    """The functions of φ in the mean of x^top, averaged over each cell: of shape (cells, top + 1).

    They are cos sφ and sin sφ for s = top, top − 2, …, in ascending order. So (1, cos 2φ, sin 2φ) for top = 2.
    """
    columns = []
    for s in range(top % 2, top + 1, 2):
        wave = np.exp(1j * s * bins.cell_phases - s**2 * bins.cell_variances / 2)
        columns += [wave.real, wave.imag] if s else [wave.real]
    return np.column_stack(columns)


def _solver(waves: np.ndarray, counts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(BᵀWB)⁻¹Bᵀw, of shape (parameters, cells): it takes the cells' sums to the weighted least-squares parameters."""
    roots = np.sqrt(np.maximum(counts, 1e-12) * weights)
    return np.linalg.pinv(waves * roots[:, None], 1e-11) * (weights / roots)


def _centres(
    design: PhaseDesign, sums: np.ndarray, weights: np.ndarray, group: np.ndarray, spent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean about which each cell's variance is taken, and the degrees of freedom that this leaves the cell.

    A detector's offset must not pass for variance, so the mean has a constant beside cos φ and sin φ. Well-filled
    fixed phases each use their own mean, which also stands a phase whose label is a little off. Each `group` of cells,
    one phase of the full circle, has then `spent` one degree of freedom, or g of them if its samples are correlated.
    """
    bins, counts = design.rows, design.rows.cell_counts
    sizes = np.bincount(group, counts)
    if design.phase_count and np.min(sizes / np.maximum(spent, 1)) >= _OWN_MEAN and bins.spreads.max() < 1e-3:
        return (np.bincount(group, sums) / sizes)[group], counts * (1 - spent[group] / sizes[group])
    waves = np.column_stack([_waves(bins, 1), bins.signs])
    solver = _solver(waves, counts, weights)
    leverage = counts * np.einsum("jk,kj->j", waves, solver)
    return waves @ (solver @ sums), np.maximum(counts - leverage, 1e-9)


def _inflation(counts: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Residuals about a fitted mean are too small by this factor in their square."""
    return counts / np.maximum(free, counts / 2)


def _about(centres: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Σ(x − centre)^k from Σx^k, for k = 0 … 4, by the binomial theorem. Both have the shape (5, cells)."""
    return np.array([sum(math.comb(k, i) * powers[i] * (-centres) ** (k - i) for i in range(k + 1)) for k in range(5)])


def _fit_positive(waves: np.ndarray, sums: np.ndarray, counts: np.ndarray, start: np.ndarray | None) -> np.ndarray:
    """c such that the curve V = waves·c fits the means sums/counts with the weights 1/V², and stays positive.

    That is the minimum of Σ (counts·ln V + sums/V). Each step is a weighted least-squares fit, halved until the sum
    falls. The first column of `waves` is the constant.
    """

    def cost(c: np.ndarray) -> float:
        curve = waves @ c
        return float(counts @ np.log(curve) + np.sum(sums / curve)) if curve.min() > 0 else math.inf

    sums = np.maximum(sums, 1e-9 * counts * sums.sum() / counts.sum())  # A variance of zero would draw the curve down.
    c = np.eye(waves.shape[1])[0] * sums.sum() / counts.sum() if start is None else start
    for _ in range(200):
        before, step = cost(c), _solver(waves, counts, (waves @ c) ** -2.0) @ sums - c
        while not cost(c + step) <= before and np.abs(step).max() > 1e-14 * c[0]:
            step /= 2
        c = c + step if cost(c + step) <= before else c
        if before - cost(c) < 1e-5:  # A move of one standard error changes the sum by 1.
            break
    return c


def _test_gaussian(
    bins: PhaseBins,
    residuals: np.ndarray,
    variance: np.ndarray,
    harmonics: np.ndarray,
    mean_slope: np.ndarray,
    excerpt: Excerpt | None,
) -> tuple[float, int, float, bool]:
    """χ² of the third and fourth cumulants, its degrees of freedom, the samples behind it, and the verdict.

    In a Gaussian state r³ − 3Vr and r⁴ − 6Vr² + 3V² average to zero at every phase, with the variances 6V³ and 24V⁴.
    In any other, their means have four and five harmonics. χ² is the part of the data that those harmonics explain.
    """
    counts, blur = bins.cell_counts, bins.cell_variances
    # A cell of a continuous phase mixes slightly different normal distributions, which has cumulants of its own.
    slope = 2 * _waves(bins, 2) @ [0, harmonics[2], -harmonics[1]]
    total = variance + mean_slope**2 * blur
    skew = residuals[3] - 3 * total * residuals[1] - counts * 3 * mean_slope * slope * blur
    kurtosis = residuals[4] - 6 * total * residuals[2] + 3 * counts * (total**2 - slope**2 * blur)
    chi2, dof, behind = 0.0, 0, math.inf
    for order, sums in ((3, skew), (4, kurtosis)):
        roots = np.sqrt(counts / (math.factorial(order) * total**order))
        directions, sizes, _ = np.linalg.svd(_waves(bins, order) * roots[:, None], full_matrices=False)
        directions = directions[:, sizes > 1e-11 * sizes[0]]
        scores = directions.T @ (sums * roots / counts)
        if excerpt:
            hermite = np.polynomial.HermiteE.basis(order)(bins.signs[excerpt.cells] * excerpt.z)
            shapes = (directions.T / np.sqrt(counts))[:, excerpt.cells]
            # What a state that is not Gaussian adds to the mean is no noise.
            chi2 += excerpt.correlation.chi2(scores, shapes * (hermite - coefficients(shapes, hermite) @ shapes))
        else:
            chi2 += float(np.sum(scores**2))
        dof += directions.shape[1]
        behind = min(behind, 1 / (directions**4 / counts[:, None]).sum(axis=0).max())
    behind /= excerpt.count_as_one if excerpt else 1
    # The mean of r⁴ over n samples has a far heavier tail than a normal number. The logarithm allows for that.
    scale = _TAIL_SCALE * math.sqrt(behind)
    return chi2, dof, behind, chi2_tail(scale * math.log1p(chi2 / scale), dof) > _NOT_GAUSSIAN


def _subensemble_deviations(
    design: PhaseDesign, centres: np.ndarray, mean_solver: np.ndarray, variance_solver: np.ndarray
) -> np.ndarray:
    """What each stretch of the run adds to the five numbers beyond its share, of shape (stretches, 5).

    The scale is such that the squares add up to an unbiased variance.
    """
    bins, tally = design.rows, design.tally
    sums = np.empty((3, len(tally.timeline), len(centres)))
    for stretch, cells in enumerate(tally.timeline):
        index = np.searchsorted(bins.cells, cells.phase_cells)
        r = bins.signs[index] * tally.cell_sizes.coarse_centres(cells.x_cells) - centres[index]
        sums[:, stretch] = [np.bincount(index, cells.counts * power, len(centres)) for power in (1, r, r * r)]
    shares = sums[0] / bins.cell_counts
    first, second = sums[1:] - shares * sums[1:].sum(axis=1, keepdims=True)
    free = np.sum(sums[0] * (1 - shares)) / tally.size
    return np.hstack([first @ mean_solver.T, second @ variance_solver.T]) / math.sqrt(free or math.nan)


def _noise_points(
    design: PhaseDesign,
    squares: np.ndarray,
    free: np.ndarray,
    fourth: np.ndarray,
    variance: np.ndarray,
    excerpt: Excerpt | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase, the variance and its error at each fixed phase, or in ranges of a continuous one.

    The ranges are narrower where the variance is low, so that they do not fill in the dip of a squeezed state.
    """
    bins = design.rows
    if not design.phase_count or bins.counts.mean() < _OWN_MEAN:
        inverse = np.bincount(bins.row_of, bins.cell_counts / variance)
        shares = (bins.counts / bins.counts.sum() + inverse / inverse.sum()) / 2
        count = np.clip(bins.counts.sum() // _LEAST_IN_POINT, 6, _CURVE_POINTS)
        bins = bins.joined(np.floor((np.cumsum(shares) - shares / 2) * count))
    bins = bins.filled(4)
    squares, free, fourth = (np.bincount(bins.row_of, each) for each in (squares, free, fourth))
    factors = excerpt.by_group(excerpt.z**2 - np.mean(excerpt.z**2), bins.row_of) if excerpt else 1
    return bins.phases, squares / free, np.sqrt(fourth * factors) / free
