"""The figures of merit of one mode, in one table. The methods, the comparison with a state and the views all read it.

Values are for a vacuum variance of 1/4.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf, pi

import numpy as np

from qhtcli.core.limits import MAX_DIM
from qhtcli.physics import merit
from qhtcli.physics.gaussian import Gaussian, as_gaussian
from qhtcli.physics.operators import Matrix, Parity
from qhtcli.physics.states import State

_ISOTROPIC_DB = 1e-9
"""A state whose least and greatest variance differ by less has no angles."""


@dataclass(frozen=True)
class FigureOfMerit:
    """One number that sums up a state. A method gives it if the entry says how it follows from what that method has."""

    key: str
    """Its name in `Result.merit`, in JSON and CSV, and for --quantity."""
    label: str
    unit: str = ""
    """"dB", "rad" (which is shown in degrees), or none."""
    period: float | None = None
    """Values that differ by this much mean the same."""
    quadrature_power: int = 0
    """The power of x in its unit."""
    greatest: float = inf
    """No state has a value of greater size."""
    of_matrix: Callable[[np.ndarray], float] | None = None
    """Its value for a density matrix of shape (D, D)."""
    of_gaussian: Callable[[Gaussian], float] | None = None
    """Its value for a Gaussian state, in closed form. None if it is 0 for all of them."""
    of_kernels: tuple[float, Callable[[int], Matrix]] | None = None
    """If it is c·Tr(ρA), which one kernel estimates: c, and the function that gives A in dimension D."""
    from_moments: bool = False
    """Whether every method takes it from the samples' moments (fitting/squeezing.py), and never from its own state."""
    needs_phases: bool = True
    """False if averaging the state over all phases leaves it as it is."""
    angle: str = ""
    """The key of the angle at which it is found."""
    is_in_series: bool = False
    """Whether a series shows it without being asked."""
    note: str = ""
    """What a reader must know of its error."""

    @property
    def heading(self) -> str:
        """The label, with the unit in which it is shown."""
        return f"{self.label} ({self.unit.replace('rad', 'deg')})" if self.unit else self.label


def _variance_figures(which: str, label: str, index: int) -> tuple[FigureOfMerit, FigureOfMerit]:
    """The least (`index` 0) or the greatest (1) variance in dB over the vacuum's, and the phase at which it lies."""
    return FigureOfMerit(
        f"{which}_variance_db",
        f"{label} variance",
        "dB",
        of_matrix=lambda rho: merit.squeezing(rho)[index],
        of_gaussian=lambda state: 10 * np.log10(4 * np.linalg.eigh(state.covariance)[0][index]),
        from_moments=True,
        angle=f"{which}_variance_angle",
        is_in_series=True,
    ), FigureOfMerit(
        f"{which}_variance_angle",
        f"angle of {label} variance",
        "rad",
        period=pi,
        of_matrix=lambda rho: merit.squeezing(rho).angle + index * pi / 2,
        of_gaussian=lambda state: np.arctan2(*np.linalg.eigh(state.covariance)[1][::-1, 0]) + index * pi / 2,
        from_moments=True,
    )


PURITY = FigureOfMerit(
    "purity", "purity", greatest=1, of_matrix=merit.purity, of_gaussian=lambda state: state.purity, is_in_series=True
)
"""It is quadratic in ρ, so kernels have an estimator of their own for it."""

NEGATIVE_VOLUME = FigureOfMerit(
    "negative_volume",
    "negative volume of W",
    of_matrix=merit.negative_volume,
    note="The error of the negative volume includes what noise alone would give.",
)
"""Noise alone makes some, so a fit has an error bar of its own for it."""

FIGURES = {
    figure.key: figure
    for figure in (
        *_variance_figures("min", "least", 0),
        *_variance_figures("max", "greatest", 1),
        PURITY,
        FigureOfMerit(
            "wigner_origin",
            "W(0,0)",
            quadrature_power=-2,
            greatest=2 / pi,
            of_matrix=merit.wigner_origin,
            of_gaussian=lambda state: state.wigner(np.zeros(1), np.zeros(1))[0, 0],
            of_kernels=(2 / pi, Parity().matrix),
            needs_phases=False,
            is_in_series=True,
        ),
        NEGATIVE_VOLUME,
        FigureOfMerit("fidelity", "fidelity", is_in_series=True),  # To the state of --compare: see `Method.fidelity`.
    )
}
"""By their keys, in the order in which reports show them."""


def exact_figures(state: State, keys: Iterable[str]) -> dict[str, float]:
    """Those of the figures `keys` that a known state defines."""
    gaussian = as_gaussian(state)  # In closed form: strong squeezing would need thousands of dimensions.
    rho = np.eye(0) if gaussian else state.density_matrix(state.dim)

    def exact(figure: FigureOfMerit) -> float | None:
        if figure.of_matrix is None or (figure is NEGATIVE_VOLUME and len(rho) > 2 * MAX_DIM):  # That takes minutes.
            return None
        if gaussian:
            return float(figure.of_gaussian(gaussian)) if figure.of_gaussian else 0.0
        return float(figure.of_matrix(rho))

    least, greatest = (exact(figure) or 0.0 for figure in FIGURES.values() if figure.angle)
    wanted = [FIGURES[key] for key in keys if key in FIGURES]
    found = {each.key: exact(each) for each in wanted if not each.period or greatest - least > _ISOTROPIC_DB}
    return {key: value for key, value in found.items() if value is not None}
