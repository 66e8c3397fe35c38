"""The warning `drift` on the shortest time scale: neighbouring samples that are not independent."""

import math

import numpy as np

from qhtcli.estimation.notices import Notice
from qhtcli.estimation.source import Block

_SIGNIFICANT = 5
_MATTERS = 0.1
"""A correlation r makes the error of a mean too small by about the fraction r."""


def check_correlation(opening: Block) -> list[Notice]:
    """Tests the run's first samples, less the mean that a state and an offset give at each phase."""
    x, phi = opening
    columns = np.array([np.ones_like(x), *(() if phi is None else (np.cos(phi), np.sin(phi)))])
    residuals = x - np.linalg.lstsq(columns @ columns.T, columns @ x, rcond=1e-10)[0] @ columns
    products = residuals[1:] * residuals[:-1]
    if not products.sum() > max(_SIGNIFICANT * np.linalg.norm(products), _MATTERS * residuals @ residuals):
        return []
    r = min(products.sum() / (residuals @ residuals), 0.999)
    message = (
        f"Neighbouring samples have a correlation of {r:.2f}, but every error bar takes them as independent, and may "
        f"be up to {math.sqrt((1 + r) / (1 - r)):.1f} times too small. A digitiser that outruns the detector does "
        "that, as does slow noise or a wandering phase. Integrate over the temporal mode, or thin the samples."
    )
    return [Notice("drift", message)]
