"""What an analysis takes and returns. Quadratures are for a vacuum variance of 1/4, and NaN means undetermined."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import nan
from typing import Any, ClassVar

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.rounding import rounded
from qhtcli.core.samples import SampleInfo


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[j, i]` samples of row j lie within `step / 2` of `x[i]`.

    Phases are folded into a half circle, with x negated where π was taken off. A row is a fixed phase or a narrow
    range of a continuous one. Phase-averaged data has one row and no `phases`.
    """

    counts: np.ndarray
    """(J, X) integers. Every row holds a sample."""
    x: np.ndarray
    """(X,) ascending centres, (integer + 1/2)·step. Bins that no row uses may be missing, as before an outlier."""
    step: float
    phases: np.ndarray | None
    """(J,) ascending mean phase of each row, in [0, π) or a little outside."""
    spread: np.ndarray
    """(J,) standard deviation of the phase within each row: 0 for a fixed phase."""
    sign: np.ndarray
    """(J,) mean of the ±1 that folding applied to x. A detector offset c shifts row j by c·sign[j]."""


MOST_BY_DEFAULT = 100
"""The largest dimension that kernels and the Gaussian fit choose by themselves."""

NOISY = 0.25
"""An element of ρ lies within ±1, so one with a larger error says next to nothing."""

LARGE_SHIFT = 4
"""A larger `shift` is a fault of the apparatus that outweighs the gain: the automatic choice keeps the plain value."""


@dataclass(frozen=True, repr=False)
class Estimate:
    """One number and its standard error. A complex `value` has the error of its real part in `error`.

    Example:
        >>> Estimate(1.322718, 0.00619)
        1.3227 ± 0.0062
        >>> Estimate(0.5 - 1j, 0.012, 0.03)
        (0.500 ± 0.012) + (-1.000 ± 0.030)i
    """

    value: float | complex
    error: float
    error_imag: float | None = None
    """None for a real quantity."""
    subensemble_error: float = nan
    """The error from the scatter of consecutive blocks of samples."""
    subensemble_error_imag: float | None = None
    gamma: float | None = None
    """1 − var(optimised) / var(plain). This field and the next two are None unless the result is adaptive."""
    choice: str | None = None
    """The null functions used, as "III/10", or "plain". "moments/2" stands for all those with the powers x and x²."""
    shift: float | None = None
    """How far the best candidate lay from the plain value, in standard deviations of that difference."""
    quadrature_power: int = 0
    """The power of x in the unit: for a vacuum variance V, multiply by (4V)^(power/2)."""

    def __repr__(self) -> str:
        real = rounded(self.value.real, self.error)
        if self.error_imag is None or not real.error:
            return str(real)
        return f"({real}) + ({rounded(self.value.imag, self.error_imag)})i"


@dataclass(frozen=True, eq=False)
class MatrixEstimate:
    """A density matrix with `value[n, m]` = ⟨n|ρ|m⟩. Every array is (D, D), and means what it does in `Estimate`."""

    value: np.ndarray
    error_real: np.ndarray
    error_imag: np.ndarray
    subensemble_error_real: np.ndarray | None = None
    subensemble_error_imag: np.ndarray | None = None
    gamma: np.ndarray | None = None
    choice: np.ndarray | None = None
    shift: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Estimates:
    """The density matrix, (0, 0) in dimension 0, and the observables by their names as typed."""

    rho: MatrixEstimate
    observables: Mapping[str, Estimate]


@dataclass(frozen=True)
class Consistency:
    """The test that the low null functions average to zero, as they do on every quantum state."""

    chi2: float
    dof: int
    p: float


@dataclass(frozen=True)
class Widening:
    """The correlation of neighbouring samples, and how it changed two typical error bars. Each has its own factor."""

    neighbours: float
    mean_factor: float
    """The error of the mean of x over consecutive samples at one phase, over that of independent samples."""
    variance_factor: float
    """The same for their variance."""

    def __str__(self) -> str:
        return (
            f"{self.neighbours:.2f} between neighbours. The error bars allow for it: at a steady phase, "
            f"× {self.mean_factor:.2f} for a mean and × {self.variance_factor:.2f} for a variance"
        )


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The optimised kernels K = R + Σ μ F + Σ ν F*, averaged over the folds when cross-fitted."""

    members: np.ndarray
    """(M, 2) integers k and n of each F = x^k e^{i(k+2+2n)φ}."""
    targets: tuple[str, ...]
    """T names: "rho[n,m]" with n ≥ m, and the observables."""
    mu: np.ndarray
    """(T, M) complex. NaN for a target whose choice is "moments/2", which is no finite sum."""
    nu: np.ndarray
    """(T, M) complex."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """What a maximum-likelihood fit leaves besides ρ."""

    bound: float
    """The certified upper bound on L_max − L(ρ)."""
    iterations: int
    replicas: np.ndarray
    """(B, D, D) bootstrap fits, from which the error of any function of ρ follows."""
    merit: Mapping[str, Estimate]
    """The same as the result's `merit`."""
    drawn_from: np.ndarray | None = None
    """(D, D): the state that the replicas were drawn from. An error is their root mean square distance from
    it. None in a fit of the first release, whose errors leave out the bias."""
    rivals: np.ndarray | None = None
    """(K, D, D): states that the data cannot tell apart. No error is less than the range of its figure among them."""


@dataclass(frozen=True, eq=False)
class GaussianFit:
    """The mean and the covariance of x = x_0 and p = x_{π/2} that the samples' moments give, corrected for the loss.

    They are as fitted, so noise can take a pure state's covariance a little past the uncertainty relation.
    """

    mean: np.ndarray
    """(2,): ⟨x⟩ and ⟨p⟩."""
    covariance: np.ndarray
    """(2, 2), which for the vacuum is 1/4 times the identity."""
    uncertainty: np.ndarray
    """(5, 5): the covariance of the errors of ⟨x⟩, ⟨p⟩, V_xx, V_xp and V_pp, with the calibration's share."""

    @property
    def errors(self) -> np.ndarray:
        """(5,): the standard errors of the same five."""
        return np.sqrt(self.uncertainty.diagonal())


@dataclass(frozen=True, eq=False)
class NoiseCurve:
    """The variance of x against the phase as it was detected, with no correction for loss."""

    phases: np.ndarray
    """(J,): each fixed phase, or the mean of each range of a continuous one, in [0, π)."""
    variances: np.ndarray
    """(J,)."""
    errors: np.ndarray
    """(J,): their standard errors, without the calibration's share, which is common to all."""
    coefficients: np.ndarray
    """(3,): c in the fitted V(φ) = c_0 + c_1·cos 2φ + c_2·sin 2φ."""
    uncertainty: np.ndarray
    """(3, 3): the covariance of the errors of c."""


@dataclass(frozen=True, eq=False)
class ShotSummary:
    """What heterodyne shots show, whatever the method. z = I + iQ is scaled so that the vacuum has ⟨|z|²⟩ = 1."""

    i: np.ndarray
    """(G,): the values of I on a square grid, and next those of Q."""
    q: np.ndarray
    signal: np.ndarray
    """(G, G): the density [q, i] of the shots with the signal on, and next with it off."""
    vacuum: np.ndarray
    blur: float
    """The standard deviation of the Gaussian by which both were smoothed."""
    has_vacuum_record: bool
    """If not, `vacuum` is the ideal one."""
    moments: Mapping[str, Estimate]
    """⟨a†ⁿaᵐ⟩ up to order four from kernels, by the names "moment:n,m" with n ≤ m."""
    next_order: int
    """The lowest order of moments whose error is above 0.1."""
    shots_needed: float
    """To bring that error down to 0.1."""
    calibration: str
    """What it found, in words."""


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of an analysis as they were given, enough to run it again. None means "from the data"."""

    dim: int | None = None
    observables: tuple[str, ...] = ()
    """Names besides n, x, p, a and g2."""
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The contents of each .npy file that an observable names, by the path as typed."""
    efficiency: float | None = None
    phase_design: str = "auto"
    method: str = "kernel"
    """A name in the table of methods, such as "kernel"."""
    family: str = "auto"
    count: int | None = None
    """M, the number of null functions."""
    bootstrap: int | None = None
    seed: int = 0
    """Of the bootstrap."""
    efficiency_error: float | None = None
    """The standard error of the efficiency, in place of the samples' own."""


@dataclass(frozen=True)
class Input:
    """One source of samples, as it was when it was analysed."""

    name: str
    """For a file, a path that is valid from the current directory. On disk it is relative to the result."""
    samples: int
    digest: str
    provenance: Mapping[str, Any] = field(default_factory=dict)


FORMS: dict[str, Callable[..., Any]] = {}
"""How an outcome shows itself. The API fills this in, since the engine knows no reports."""


class Outcome:
    """What any analysis gives: a frozen dataclass that can be saved, loaded and reported."""

    kind: ClassVar[str]
    """Its key in the tables of files/kinds.py and views/kinds.py."""
    warnings: tuple[Notice, ...]
    """Each subclass declares this and the next three as its own fields."""
    labels: Mapping[str, str]
    inputs: tuple[Input, ...]
    provenance: Mapping[str, Any]

    def plot(self, name: str, **options: Any) -> Any:
        """One plot of the report as a matplotlib `Figure`. This is `qhtcli.plot`, and takes its options."""
        return FORMS["plot"](self, name, **options)

    def summary(self, **options: Any) -> dict[str, Any]:
        """The dictionary of the JSON report. This is `qhtcli.summary`, and takes its options."""
        return FORMS["summary"](self, **options)

    def __repr__(self) -> str:
        return FORMS["text"](self) if FORMS else f"<qhtcli {self.kind}>"

    def _repr_html_(self) -> str | None:
        return FORMS["html"](self) if FORMS else None


@dataclass(frozen=True, eq=False, repr=False)
class Result(Outcome):
    """A reconstruction, with all that a report needs."""

    kind = "result"

    method: str
    """A name in the table of methods, such as "kernel"."""
    samples: int
    """How many were analysed."""
    efficiency: float
    """The η that the values are corrected for."""
    vacuum_variance: float
    """The convention that a report uses by default. The values here are always for 1/4."""
    phase_design: str
    """"random", "fixed", "scan" or "none"."""
    phase_summary: str
    """The design in words, as "6 equally spaced phases"."""
    rho: MatrixEstimate
    """The density matrix in the Fock basis, with the error of each element."""
    observables: Mapping[str, Estimate]
    """By their names: "n", "x", "p", "a", "g2" and those that were asked for."""
    warnings: tuple[Notice, ...]
    """Each has a `code` and a `message`."""
    histogram: Histogram
    """Coarse, for plots: at most 64 rows and 200 bins."""
    settings: Settings
    inputs: tuple[Input, ...]
    consistency: Consistency | None = None
    plain: Estimates | None = None
    """The same data before optimisation, in an adaptive result."""
    coefficients: Coefficients | None = None
    likelihood: Likelihood | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """Command, version, options and time, as plain JSON values."""
    merit: Mapping[str, Estimate] = field(default_factory=dict)
    """Figures of merit by their JSON keys: the squeezing always, and the others where there is a ρ."""
    gaussian: GaussianFit | None = None
    """The state that the method "gaussian" fitted."""
    noise: NoiseCurve | None = None
    """None with fewer than three phases, and in a result of the first release."""
    efficiency_error: float = 0.0
    labels: Mapping[str, str] = field(default_factory=dict)
    """The labels that all the sample files share."""
    track_states: np.ndarray | None = None
    """(K, D, D): ρ on each of the K phase tracks of a tracked scan."""
    phase_note: str = ""
    """What a tracked phase leaves open, such as its origin and its direction."""
    correlation: Widening | None = None
    """None for independent samples."""
    shots: ShotSummary | None = None
    """None unless the samples are heterodyne shots, whose `phase_design` is "heterodyne" and `histogram` empty."""

    @property
    def whole_rho(self) -> np.ndarray:
        """ρ as a complex matrix. For phase-averaged data it is that of the phase-averaged state: diagonal."""
        rho = self.rho.value.astype(complex)
        return np.diag(rho.diagonal()) if self.phase_design == "none" else rho


@dataclass(frozen=True, eq=False)
class Description:
    """What a set of samples looks like, before any reconstruction."""

    kind = "samples"

    samples: int
    vacuum_variance: float
    phase_design: str
    phase_summary: str
    phases: np.ndarray | None
    """(J,) each fixed phase, or the centres of a few ranges of a continuous one. None if phase-averaged."""
    counts: np.ndarray
    """(J,) and so are the next two."""
    means: np.ndarray
    variances: np.ndarray
    histogram: Histogram
    consistency: Consistency | None
    warnings: tuple[Notice, ...]
    info: SampleInfo
    noise: NoiseCurve | None = None
    correlation: Widening | None = None
    mean_factors: np.ndarray | float = 1.0
    """(J,): how many correlated samples count as one in each of the `means`."""
    shots: ShotSummary | None = None

    @property
    def mean_errors(self) -> np.ndarray:
        """(J,): the standard error of the mean of x at each phase."""
        return np.sqrt(self.mean_factors * self.variances / self.counts)
