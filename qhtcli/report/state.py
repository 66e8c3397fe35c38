"""The density matrix of a result as a whole, for what needs every element of it."""

import io

import numpy as np

from qhtcli.errors import QhtError
from qhtcli.estimation.result import Result
from qhtcli.report.entry import Entry
from qhtcli.report.selection import NOISY, informative


def why_not_whole(result: Result) -> str:
    """Why the result holds no whole ρ, and the way out. Empty if it does hold one."""
    if not result.rho.value.size:
        return "it holds observables only. Reconstruct with a --dim above 0."
    missing = np.count_nonzero(~np.isfinite(whole_rho(result)))
    if missing:
        return f"{missing} of the {result.rho.value.size} elements of ρ are undetermined. Try --method maxlik."
    return ""


def why_no_wigner(result: Result) -> str:
    """The same for the Wigner function, which an element that is lost in noise would swamp."""
    noisy = np.count_nonzero(np.isfinite(result.rho.value) & ~np.isfinite(informative(result.rho)))
    swamped = f"{noisy} elements of ρ have an error above {NOISY}. Try a smaller --dim, or --method maxlik."
    return why_not_whole(result) or swamped * bool(noisy)


def whole_rho(result: Result) -> np.ndarray:
    """ρ, which for phase-averaged data is that of the phase-averaged state: diagonal."""
    rho = result.rho.value.astype(complex)
    return np.diag(rho.diagonal()) if result.phase_design == "none" else rho


def rho_file(entry: Entry) -> bytes:
    """ρ as a .npy file of complex numbers, with [n, m] = ⟨n|ρ|m⟩."""
    if not isinstance(entry.data, Result):
        raise QhtError(f"{entry.path} holds samples, not a density matrix. Run `qhtcli reconstruct` on it first.")
    if reason := why_not_whole(entry.data):
        raise QhtError(f"{entry.path} has no density matrix to save: {reason}")
    stream = io.BytesIO()
    np.save(stream, whole_rho(entry.data))
    return stream.getvalue()


def rho_caveat(entry: Entry) -> str:
    """What the user of a saved ρ must know, as sentences that each begin with a space."""
    assert isinstance(entry.data, Result)
    caveat = " The data is phase-averaged, so ρ is diagonal." * (entry.data.phase_design == "none")
    if entry.data.method != "maxlik":
        caveat += " A kernel estimate need not be positive or have unit trace; --method maxlik gives a physical ρ."
    return caveat
