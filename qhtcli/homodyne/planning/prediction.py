"""The error that `optimize` will give, worked out from a state's exact distribution at P equally spaced phases.

An estimate is a sum over the phases of the mean of some function of x at each. If that function has the variance v_j
at phase j, which gets the share s_j of N samples, then the estimate has the variance Σ_j v_j/(s_j·N). We call v the
*spreads*. They depend on the shares, since the optimiser fits its null functions to the samples that it is given.

There is a class for each way in which `optimize` gets a value: an optimised kernel, and the fit of the moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qhtcli.core.errors import OptionError
from qhtcli.homodyne.data.averaging.least_squares import NullFunctions, inverse_roots, most_columns
from qhtcli.homodyne.data.grid import SampleGrid
from qhtcli.homodyne.data.phase_bins import PhaseBins
from qhtcli.homodyne.data.phase_weights import StratifiedWeights
from qhtcli.homodyne.methods.kernel.cross_fit import MOST_MEMBERS, RIDGE
from qhtcli.physics.gaussian import Gaussian, as_gaussian, gaussian_of
from qhtcli.physics.quadratures.density import quadrature_density
from qhtcli.physics.quadratures.null_functions import members
from qhtcli.physics.states import State

_STEP = 1 / 32
"""The spacing of the nodes in x. It resolves the square of any kernel up to the dimension 100."""
_MOST_NODES = 4_000_000
"""Phases times values of x."""
_FAMILIES = ("I", "III")
"""Family II gains nothing at fixed phases."""
_FITTING_COST = 1.5
"""Noise in the coefficients costs c in the held-out samples, and up to c again through the correlation between the
folds: see cross_fit.py. This is the middle, in units of c."""


def exact_grid(state: State, efficiency: float, count: int, size: float) -> SampleGrid:
    """What `size` samples of the detected light would be without noise, in equal shares at the phases jπ/`count`."""
    phases = np.arange(count) * np.pi / count
    gaussian = as_gaussian(state)
    if gaussian:
        gaussian = gaussian.after_loss(efficiency)
        narrowest, widest = np.sqrt(np.linalg.eigvalsh(gaussian.covariance))
        step, extent = min(_STEP, narrowest), np.linalg.norm(gaussian.mean) + 7 * widest
    else:
        step, extent = _STEP, math.sqrt(state.dim) + 2.5
    if not 2 * count * extent < _MOST_NODES * step:
        raise OptionError("the state is too bright or too squeezed to plan for at so many phases. Lower --phases.")
    x = np.arange(-math.ceil(extent / step), math.ceil(extent / step) + 1) * step
    if gaussian:
        means = gaussian.mean @ [np.cos(phases), np.sin(phases)]
        density = np.exp(-((x - means[:, None]) ** 2) / (2 * gaussian.variance(phases)[:, None]))
    else:
        density = np.maximum(quadrature_density(state.density_matrix(state.dim), x, phases, efficiency), 0)
    weights = (density / density.sum(axis=1, keepdims=True) * size / count)[None]
    index = np.arange(count)
    bins = PhaseBins(index, np.full(count, size / count), phases, np.zeros(count), np.ones(count, int), index)
    no_slopes, no_timeline = np.zeros((3, count, len(x))), np.zeros((1, count, 1))
    weighting = StratifiedWeights(bins, is_scan=False, has_gap=False, state_dim=0)
    return SampleGrid(weighting, x, weights, weights, no_slopes, no_timeline, np.zeros(1, int))


class KernelPrediction:
    """A kernel with the null functions that the automatic choice would add to it.

    kernel: R, of shape (parts, phases, x), where a complex one has two parts. The estimate is the mean over the phases
    of the mean of K = R − βᵀF at each, so v_j = var_j(K)/P².
    """

    def __init__(self, grid: SampleGrid, kernel: np.ndarray) -> None:
        self._density = grid.total[0] / grid.total[0].sum(axis=1, keepdims=True)
        self._raw_kernel = kernel / len(self._density)
        self._kernel = self._centred(self._raw_kernel)
        self._plain = np.sum(self._density * self._kernel**2, axis=2)
        self._families = [self._family(grid, name, MOST_MEMBERS[name]) for name in _FAMILIES]
        self._chosen = self._families[0], 0

    def spreads(self, shares: np.ndarray) -> np.ndarray:
        """v, of shape (parts, phases), with the β that is best at these shares for the candidate chosen last."""
        family, width = self._chosen
        gram, overlaps = family.gram[:, :width, :width], family.overlaps[:, :width]
        transform = _orthonormalising(np.tensordot(1 / shares, gram, 1))
        beta = transform.T @ transform @ np.tensordot(1 / shares, overlaps, 1)
        return np.maximum(self._plain + np.einsum("cp,jcp->pj", beta, gram @ beta - 2 * overlaps), 0)

    def variance(self, counts: np.ndarray) -> np.ndarray:
        """The variance of each part with `counts` samples at the phases. Chooses the candidate that makes it least.

        Coefficients that are fitted to finitely many samples are noisy. A sample with the leverage h = Fᵀ·A⁻¹·F adds
        h·(K − mean)² for that, which is much for the high powers of x, and sets how many null functions pay.
        """
        best, self._chosen = self._plain @ (1 / counts), (self._families[0], 0)
        squares, fourths = (np.sum(self._density * self._raw_kernel**k, (0, 2)) @ counts ** (1.0 - k) for k in (2, 4))
        widest = most_columns(squares**2 / (len(best) * fourths + 1e-300))
        for family in self._families:
            widths = family.widths[family.widths <= widest]
            if not len(widths):
                continue
            used = slice(widths[-1])
            transform = _orthonormalising(np.tensordot(1 / counts, family.gram, 1)[used, used])
            z = transform @ np.tensordot(1 / counts, family.overlaps, 1)[used]
            variances = np.zeros((len(best), len(widths)))
            for j, count in enumerate(counts):
                seen = self._density[j] > 1e-3 / (count * len(self._density[j]))
                columns = transform @ family.columns(j)[used][:, seen]
                leverage = np.cumsum(columns**2, axis=0)[widths - 1] / count**2
                fitted = np.cumsum(z.T[:, :, None] * columns, axis=1)[:, widths - 1]
                residuals = self._kernel[:, None, j, seen] - fitted
                variances += (residuals**2 * (1 + _FITTING_COST * leverage)) @ self._density[j, seen] / count
            winner = variances.sum(axis=0).argmin()
            if variances[:, winner].sum() < best.sum():
                best, self._chosen = variances[:, winner], (family, widths[winner])
        return best

    def _centred(self, values: np.ndarray) -> np.ndarray:
        """Values of shape (…, phases, x), less their mean at each phase."""
        return values - np.sum(values * self._density, axis=-1, keepdims=True)

    def _family(self, grid: SampleGrid, name: str, count: int) -> "_Family":
        basis = NullFunctions(grid, members(name, count))
        profiles, powers = basis.kernels.profiles[basis.kernels.profile_of], basis.kernels.function_of

        def columns(j: int) -> np.ndarray:
            functions = basis.kernels.functions
            return profiles[:, j, None] * (functions - (functions @ self._density[j])[:, None])[powers]

        gram, overlaps = [], []
        for j, density in enumerate(self._density):
            weighted = columns(j) * density
            gram.append(weighted @ columns(j).T)
            overlaps.append(weighted @ self._kernel[:, j].T)
        widths = np.flatnonzero(np.diff(basis.member_of, append=-1)) + 1
        return _Family(columns, np.array(gram), np.array(overlaps), widths)


@dataclass(frozen=True, eq=False)
class _Family:
    """The real and imaginary parts F of one family's null functions, less their mean at each phase."""

    columns: Callable[[int], np.ndarray]
    """F at one phase, of shape (columns, x)."""
    gram: np.ndarray
    """(phases, columns, columns): ⟨F·Fᵀ⟩ at each phase."""
    overlaps: np.ndarray
    """(phases, columns, parts): ⟨F·R⟩ at each phase."""
    widths: np.ndarray
    """The number of columns in each candidate."""


def _orthonormalising(gram: np.ndarray) -> np.ndarray:
    """The lower triangular T with T·A·Tᵀ = 1, so that A⁻¹ = Tᵀ·T."""
    scales = inverse_roots(gram.diagonal())
    scaled = gram * scales * scales[:, None] + RIDGE * np.eye(len(gram))
    return np.tril(np.linalg.inv(np.linalg.cholesky(scaled))) * scales


@dataclass(frozen=True, eq=False)
class Moments:
    """The low moments of the detected light at the planned phases."""

    gaussian: Gaussian
    """The Gaussian state with its mean and covariance."""
    skew: np.ndarray
    """(phases,): ⟨r³⟩ for r = x − ⟨x⟩."""
    square_noise: np.ndarray
    """(phases,): the variance of r², which is 2V² in a Gaussian state."""

    @classmethod
    def of(cls, grid: SampleGrid) -> "Moments":
        density = grid.total[0] / grid.total[0].sum(axis=1, keepdims=True)
        means = density @ grid.x
        second, third, fourth = (np.sum(density * (grid.x - means[:, None]) ** k, axis=1) for k in (2, 3, 4))
        mean_waves, variance_waves = _waves(len(means))
        fitted = (np.linalg.lstsq(w, v, rcond=None)[0] for w, v in ((mean_waves, means), (variance_waves, second)))
        return cls(gaussian_of(np.concatenate(list(fitted))), third, fourth - second**2)


class MomentPrediction:
    """A function of the mean and the covariance, which moments.py fits by weighted least squares.

    figure: the function, of the state before the loss, with one value for each part. A sample at phase j adds
    a_j·r + b_j·(r² − V_j) to it, where a and b follow from its gradient and from the two fits.
    """

    def __init__(self, moments: Moments, efficiency: float, figure: Callable[[Gaussian], np.ndarray]) -> None:
        detected = moments.gaussian
        self._moments, self._waves = moments, _waves(len(moments.skew))
        centre = np.concatenate([detected.mean, detected.covariance[[0, 0, 1], [0, 1, 1]]])
        self._variances = self._waves[1] @ centre[2:]
        step = 1e-3 * self._variances.min()
        up, down = (
            np.array([figure(gaussian_of(centre + move).after_loss(1 / efficiency)) for move in sign * np.eye(5)])
            for sign in (step, -step)
        )
        self._gradients = np.split((up - down) / (2 * step), [2])

    def spreads(self, shares: np.ndarray) -> np.ndarray:
        """v, of shape (parts, phases)."""
        noises, factors = (self._variances, self._moments.square_noise), []
        for waves, noise, gradient in zip(self._waves, noises, self._gradients, strict=True):
            weighted = waves.T * shares / noise
            factors.append(gradient.T @ np.linalg.solve(weighted @ waves, weighted))
        a, b = factors
        return a**2 * noises[0] + 2 * a * b * self._moments.skew + b**2 * noises[1]

    def variance(self, counts: np.ndarray) -> np.ndarray:
        """The variance of each part with `counts` samples at the phases."""
        return self.spreads(counts / counts.sum()) @ (1 / counts)


class ExtremeVariancePrediction:
    """The least or the greatest variance in dB, which lies at `angle`, in a run of about `size` samples.

    To first order it has the error of the variance at that angle. But the angle is itself fitted. If the covariance
    across the two axes has the error σ, and V(φ) swings by ±s, squeezing.py adds 2σ⁴/s² to the squared error on
    average. That matters just when a plan puts nearly all samples on the minimum.
    """

    def __init__(self, moments: Moments, efficiency: float, angle: float, size: float) -> None:
        axes = angle + np.array([0, np.pi / 2])
        own, other = moments.gaussian.after_loss(1 / efficiency).variance(axes)
        slope = 10 / math.log(10) / own

        def along_and_across(state: Gaussian) -> np.ndarray:
            along, before, after = state.variance(angle + np.array([0, -np.pi / 4, np.pi / 4]))
            return slope * np.array([along, (after - before) / 2])

        self._both = MomentPrediction(moments, efficiency, along_and_across)
        self._swing, self._size = slope * abs(other - own) / 2, size

    def spreads(self, shares: np.ndarray) -> np.ndarray:
        """v, of shape (1, phases), such that the variance has the slope −v_j/N_j² in the samples N_j at phase j."""
        along, across = self._both.spreads(shares)
        noise = across @ (1 / (self._size * shares))
        return (along + 4 * noise / (self._swing**2 + 2 * noise) * across)[None]

    def variance(self, counts: np.ndarray) -> np.ndarray:
        """With `counts` samples at the phases. Where the swing is lost in the noise, the angle's share stops at σ²."""
        along, noise = self._both.variance(counts)
        return np.array([along + 2 * noise**2 / (self._swing**2 + 2 * noise)])


def _waves(count: int) -> tuple[np.ndarray, np.ndarray]:
    """What takes (⟨x⟩, ⟨p⟩) to the mean at each phase, and (V_xx, V_xp, V_pp) to the variance: (P, 2) and (P, 3)."""
    cos, sin = (wave(np.arange(count) * np.pi / count) for wave in (np.cos, np.sin))
    return np.column_stack([cos, sin]), np.column_stack([cos**2, 2 * cos * sin, sin**2])
