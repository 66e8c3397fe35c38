"""What a report makes of ρ: the elements that are worth showing, and the whole matrix where that is known."""

import numpy as np

from qhtcli.core.result import NOISY, MatrixEstimate, Result
from qhtcli.views.one_mode.entry import Entry, method_of

SHORT_DIAGONAL = 12
"""Up to this dimension every photon number is shown."""

COHERENCES = 6
"""Off-diagonal elements in a short table: all of them up to dimension 4."""

SIGNIFICANT = 3.5
"""Standard errors from zero that noise alone reaches in about one element of 2,000."""

SMALLEST = 1e-4
"""A fit gives tiny elements even tinier errors. Below this size they are of no interest."""

VISIBLE = 0.07
"""An element below this share of the largest is all but white on a heat map."""

MOSTLY_NOISE = 0.5
"""With a larger √(Σ δρ_nm²), the errors of all the elements together weigh as much as a state with Tr ρ² = 1/4."""

SMALLEST_PLOT = 5
"""Rows of ρ that a plot shows even if they are empty: that they are is a finding too."""


def informative(rho: MatrixEstimate) -> np.ndarray:
    """ρ with NaN for the elements that are lost in noise, as high ones are at a low efficiency."""
    return np.where((rho.error_real > NOISY) | (rho.error_imag > NOISY), np.nan, rho.value)


def is_set_to_zero(rho: MatrixEstimate) -> np.ndarray:
    """The elements that a fit sets to 0 because the phases do not show them. They have no error, while others do."""
    return (rho.value == 0) & np.isnan(rho.error_real) & np.isfinite(rho.error_real).any()


def stands_out(rho: MatrixEstimate) -> np.ndarray:
    """Whether each element differs from zero, by `SIGNIFICANT` errors and by `SMALLEST`. Of shape (D, D)."""
    error = np.nan_to_num(np.hypot(rho.error_real, rho.error_imag))
    return np.abs(rho.value) > np.maximum(SIGNIFICANT * error, SMALLEST)


def photon_numbers(rho: MatrixEstimate) -> range:
    """The range of n in which ρ_nn differs from zero, and two more on either side."""
    dim = len(rho.value)
    found = np.flatnonzero(stands_out(rho).diagonal())
    if dim <= SHORT_DIAGONAL or not found.size:
        return range(min(dim, SHORT_DIAGONAL))
    start = 0 if found[0] < SHORT_DIAGONAL else found[0] - 2
    return range(start, min(dim, max(found[-1] + 3, SHORT_DIAGONAL)))


def visible_rows(rho: MatrixEstimate, share: float = VISIBLE) -> range:
    """The photon numbers that a plot shows: the rows with an element above `share` of the largest, and one more."""
    size, dim = np.nan_to_num(np.abs(informative(rho))), len(rho.value)
    found = np.flatnonzero((stands_out(rho) & (size > share * size.max())).any(axis=1))
    if not found.size:
        return range(min(dim, SHORT_DIAGONAL))
    start = 0 if found[0] < SHORT_DIAGONAL else int(found[0]) - 1
    return range(start, min(dim, max(int(found[-1]) + 2, SMALLEST_PLOT)))


def lower_triangle(rho: MatrixEstimate) -> list[tuple[int, int]]:
    """Every (n, m) with n > m. The upper triangle is its conjugate."""
    return [(n, m) for n in range(len(rho.value)) for m in range(n)]


def largest_coherences(rho: MatrixEstimate) -> list[tuple[int, int]]:
    """The indices (n, m), n > m, of the few elements for which |ρ_nm| − 3σ is largest."""
    size = np.abs(rho.value) - 3 * np.nan_to_num(np.hypot(rho.error_real, rho.error_imag))
    determined = [index for index in lower_triangle(rho) if np.isfinite(size[index])]
    return sorted(sorted(determined, key=lambda index: -size[index])[:COHERENCES])


def why_not_whole(result: Result) -> str:
    """Why the result holds no whole ρ, and the way out. Empty if it does hold one."""
    if result.shots and not is_physical(result):
        return "kernels give only the moments of heterodyne shots. Reconstruct with --method maxlik or gaussian."
    if not result.rho.value.size:
        return "it holds observables only. Reconstruct with a --dim above 0."
    missing = np.count_nonzero(~np.isfinite(result.whole_rho))
    if missing:
        return f"{missing} of the {result.rho.value.size} elements of ρ are undetermined. Try --method maxlik."
    return ""


def is_physical(result: Result) -> bool:
    """Whether ρ is a fitted state. A kernel estimate need not be positive."""
    return method_of(result).is_physical


def why_too_noisy(result: Result) -> str:
    """Why a sum over all of ρ would mean nothing, and the way out. Empty if no element is lost in noise."""
    if not is_physical(result) and any(notice.code == "noisy-elements" for notice in result.warnings):
        return "the loss leaves the elements of ρ with errors too large to mean anything. Use --method maxlik."
    noisy = np.count_nonzero(np.isfinite(result.rho.value) & ~np.isfinite(informative(result.rho)))
    return (
        f"{noisy} elements of ρ have an error above {NOISY}. Try a smaller --dim, or --method maxlik." if noisy else ""
    )


def why_mostly_noise(result: Result) -> str:
    """As `why_too_noisy`, but also if the errors of a kernel estimate are too large only when taken together."""
    total = np.sqrt(np.nansum(result.rho.error_real**2) + np.nansum(result.rho.error_imag**2))
    together = "the errors of ρ are together too large to mean anything. Try a smaller --dim, or --method maxlik."
    return why_too_noisy(result) or together * bool(total > MOSTLY_NOISE and not is_physical(result))


def why_no_wigner(result: Result) -> str:
    """Why the result gives no Wigner function, or empty. That of a Gaussian state needs no ρ."""
    if result.gaussian:
        cause = "the least variance is undetermined." if result.shots else "the phases missed the least variance."
        return cause if method_of(result).own_state(result) is None else ""
    return why_not_whole(result) or why_too_noisy(result)


def rho_caveat(entry: Entry) -> str:
    """What the user of a saved ρ must know, as sentences that each begin with a space."""
    caveat = " The data is phase-averaged, so ρ is diagonal." if entry.data.phase_design == "none" else ""
    if isinstance(entry.data, Result) and not is_physical(entry.data):
        caveat += " A kernel estimate need not be positive or have unit trace; --method maxlik gives a physical ρ."
    return caveat
