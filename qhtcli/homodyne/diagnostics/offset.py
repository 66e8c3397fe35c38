"""The warning `offset`: a constant in the mean of x that no quantum state can give.

Every state has ⟨x_φ⟩ = A cos φ + B sin φ, so a constant c beside these two terms belongs to the detector. The same fit
serves `import --remove-offset`.
"""

import math
from dataclasses import dataclass

import numpy as np

from qhtcli.core.notices import Notice
from qhtcli.core.samples import SampleInfo
from qhtcli.homodyne.data.excerpt import Excerpt, waves
from qhtcli.homodyne.data.phase_design import PhaseDesign

_SEPARABLE = 1e-8
"""The least mean square of the part of a constant that cos φ and sin φ cannot imitate."""

_SAMPLES_TO_WEIGHT = 2000
"""With fewer samples, the noise in fitted weights costs more than they gain."""

_LEAST_VARIANCE = 0.1
"""The fitted variance is kept above this share of the mean one, so that noise makes no weight huge."""

_SIGNIFICANT = 4
"""Standard errors. Sound data gets there in 6 runs of 100,000."""


@dataclass(frozen=True)
class Offset:
    """A constant in x and its standard error, in the units of x."""

    value: float
    error: float


def fit_offset(phases: np.ndarray | None, counts: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> Offset | None:
    """Fit c in mean x = c + A cos φ + B sin φ, or give None where the data cannot tell c from a displacement.

    Row j holds `counts[j]` samples at `phases[j]`, which must not be folded into the half circle; `sums` and `squares`
    are their Σx and Σx². Without phases, c is the mean. The error is the sandwich estimate with the leverage correction
    (HC3), which needs no variance per row and so holds for rows of a single sample.
    """
    filled = np.ravel(counts) > 0
    counts, sums, squares = (np.ravel(values)[filled].astype(float) for values in (counts, sums, squares))
    phi = None if phases is None else np.ravel(phases)[filled]
    if counts.sum() < (2 if phi is None else 4):
        return None
    design = np.ones((len(counts), 1)) if phi is None else _harmonic(phi, 1)
    if not _separable(design, counts):
        return None
    offset, scatter = _regress(design, np.ones(len(counts)), counts, sums, squares)
    if phi is not None and counts.sum() >= _SAMPLES_TO_WEIGHT and scatter.sum() > 0:
        offset, _ = _regress(design, 1 / _variance_model(phi, counts, scatter), counts, sums, squares)
    return offset


def _harmonic(phi: np.ndarray, order: int) -> np.ndarray:
    """(rows, 3): the columns 1, cos(order·φ) and sin(order·φ)."""
    return np.column_stack(list(waves(order * phi)))


def _solver(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(XᵀWX)⁻¹XᵀW, of shape (columns, rows): it takes the rows' means to a weighted fit's coefficients."""
    root = np.sqrt(weights)
    return np.linalg.pinv(design * root[:, None], 1e-10) * root


def _separable(design: np.ndarray, counts: np.ndarray) -> bool:
    """Whether a constant differs from every A cos φ + B sin φ at these phases. At only two, it does not."""
    constant, waves = design[:, 0], design[:, 1:]
    rest = constant - waves @ (_solver(waves, counts) @ constant)
    return bool(np.average(rest**2, weights=counts) > _SEPARABLE)


def _regress(
    design: np.ndarray, weights: np.ndarray, counts: np.ndarray, sums: np.ndarray, squares: np.ndarray
) -> tuple[Offset | None, np.ndarray]:
    """The offset for these weights per sample, and each row's sum of squared residuals.

    The offset is Σ_i u_i·x_i, with u the `influence`. Its variance is Σ_i (u_i·e_i/(1 − h_i))², for the residuals e and
    the leverages h: the share that a sample has in its own fitted value.
    """
    solver = _solver(design, weights * counts)
    coefficients = solver @ (sums / counts)
    fitted = design @ coefficients
    scatter = np.maximum(squares - 2 * fitted * sums + counts * fitted**2, 0)
    leverage = np.einsum("jk,kj->j", design, solver) / np.maximum(counts, 1)
    influence = solver[0] / counts
    alone = leverage > 1 - 1e-9  # the fit passes through such a sample, which leaves no residual to judge it by
    if np.any(alone & (np.abs(influence) > 1e-9)):
        return None, scatter
    variance = np.sum(influence**2 * scatter / np.where(alone, 1, 1 - leverage) ** 2)
    return Offset(float(coefficients[0]), float(np.sqrt(variance))), scatter


def _variance_model(phi: np.ndarray, counts: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    """The variance in each row, from a fit of var x_φ = a + b cos 2φ + c sin 2φ, which holds in every state."""
    design = _harmonic(phi, 2)
    variance = design @ (_solver(design, counts) @ (scatter / counts))
    return np.maximum(variance, _LEAST_VARIANCE * scatter.sum() / counts.sum())


def offset_terms(excerpt: Excerpt) -> np.ndarray:
    """What each sample adds to the fitted offset, on some scale."""
    design, deviations = waves(excerpt.phi), excerpt.deviation(excerpt.phi)
    return np.linalg.pinv(design / deviations**2 @ design.T, 1e-12)[0] @ design * excerpt.z / deviations


def check_offset(design: PhaseDesign, info: SampleInfo, has_phases: bool, excerpt: Excerpt) -> list[Notice]:
    """Warn of a clear offset. It is fitted before folding, which would turn a constant into a square wave."""
    rows = design.rows
    phases = rows.cell_phases + np.pi * (rows.signs < 0) if has_phases else None
    offset = fit_offset(phases, rows.cell_counts, *design.tally.moments)
    if offset is None:
        return []
    error = math.hypot(
        offset.error * math.sqrt(excerpt.cautious(offset_terms(excerpt)) if excerpt else 1), info.offset_error
    )
    if abs(offset.value) <= _SIGNIFICANT * error:
        return []
    variance = info.declared_variance or 0.25
    unit = 2 * math.sqrt(variance)
    cause = "no quantum state can give" if has_phases else "no phase-averaged state can give"
    message = (
        f"x has a constant offset of {offset.value * unit:.3g} ± {error * unit:.2g} (in units where the vacuum "
        f"variance is {variance:g}), which {cause}. It adds about {2 * offset.value**2 / info.efficiency:.2g} to ⟨n⟩. "
        "Wrong phases can imitate it, so check those first. Then import with --vacuum, or with --remove-offset."
    )
    return [Notice("offset", message)]
