"""A result at a glance: what was done to which data, and its main numbers."""

import numpy as np

from qhtcli.core.result import NOISY, Description, Histogram, Result
from qhtcli.homodyne.over_tracks import phase_note
from qhtcli.physics.figures import FIGURES
from qhtcli.views.one_mode.density_matrix import is_physical
from qhtcli.views.one_mode.entry import Entry, convert_result, method_of, unit
from qhtcli.views.one_mode.quantities import observables
from qhtcli.views.quantity import aligned, convention, for_reading, measured, real_parts

REDO = (
    "An earlier version stored this fit, and its errors leave out its bias. Reconstruct again before you quote the "
    "squeezing, a variance or the negative volume. If the state is nearly pure or squeezed, the same goes for the "
    "other figures of merit and the largest elements of ρ."
)

_DOUBTFUL = 1e-3
"""A p below this, yet too high to warn of, is not called a pass. Sound data gets there in 1 run of 1,000."""


def facts(entry: Entry) -> dict[str, str]:
    """Sentences by their labels."""
    data = entry.data
    lines = {"Method": _method(data)} if isinstance(data, Result) else {"Contents": "samples, not yet reconstructed"}
    if entry.labels:
        lines["Labels"] = ", ".join(f"{key} = {text}" for key, text in entry.labels.items())
    error = f" ± {entry.efficiency_error:.2g}" if entry.efficiency_error else ""
    lines["Samples"] = f"{data.samples:,}, at efficiency {entry.efficiency:.4g}{error}"
    if data.correlation:
        lines["Correlation"] = str(data.correlation)
    lines["Phase design"] = f"{data.phase_design}: {data.phase_summary}"
    if isinstance(data, Result) and data.phase_note:
        lines["Phase"] = data.phase_note
    lines["Convention"] = convention(data.vacuum_variance)
    lines |= method_of(data).facts(data) if isinstance(data, Result) else _origin(data) | _calibration(data)
    lines["Consistency"] = _consistency(data)
    if entry.to_redo:
        lines["Redo"] = REDO
    return lines


def lost_in_noise(result: Result) -> list[str]:
    """The keys of the figures of merit that kernels left undetermined, or with an error as large as their range."""
    if is_physical(result) or not np.isfinite(result.rho.value).any():  # Where phases are lacking, a fit is no cure.
        return []
    bounded = [each for key, each in FIGURES.items() if key in result.merit and np.isfinite(each.greatest)]
    limits = {each.key: NOISY * each.greatest * unit(result.vacuum_variance, each.quadrature_power) for each in bounded}
    return [key for key, limit in limits.items() if not result.merit[key].error <= limit]


def main_numbers(result: Result) -> str:
    """The few lines that `reconstruct` and `optimize` end with: ⟨n⟩, the figures of merit, and what was asked for."""
    shown = convert_result(result, result.vacuum_variance)
    lines = {"mean photon number": str(measured(shown.observables["n"]))}
    lost = lost_in_noise(shown)
    angles = [figure.angle for figure in FIGURES.values()]  # Each follows its figure on the same line.
    for key in (key for key in FIGURES if key not in angles):
        estimate, name = shown.merit.get(key), FIGURES[key].label
        if key in lost:
            lines[name] = "beyond kernels here: use --method maxlik"
        elif estimate and (np.isfinite(estimate.value) or (key == "min_variance_db" and shown.noise)):
            lines[name] = str(measured(estimate)) + _suffix(shown, key)
    asked = [each for each in observables(shown, None) if each.name in result.settings.observables and each.name != "n"]
    lines |= {each.name: str(measured(each.estimate)) + _suffix(shown, each.name) for each in real_parts(asked)}
    return aligned(lines)


def _suffix(result: Result, key: str) -> str:
    """What follows a main number: the unit and the angle of a variance in dB, or the convention where it matters."""
    if (figure := FIGURES.get(key)) and figure.angle and np.isfinite(result.merit[key].value):
        angle = for_reading(figure.angle, result.merit[figure.angle]).estimate
        return f" {figure.unit}" + (f" at {measured(angle)}°" if np.isfinite(angle.value) else "")
    estimate = result.merit.get(key) or result.observables.get(key)
    return f" ({convention(result.vacuum_variance)})" if estimate and estimate.quadrature_power else ""


def folding(histogram: Histogram) -> str:
    """A sentence on the folding of the phases, if it moved any."""
    folded = "Phases are folded into a half circle, with x negated where 180° was taken off."
    return folded if (histogram.sign < 1).any() else ""


def _method(result: Result) -> str:
    dim = len(result.rho.value)
    return f"{method_of(result).title}, " + (f"dimension {dim}" if dim else "observables only")


def _origin(description: Description) -> dict[str, str]:
    """What `extract` and `track` found."""
    mode, tracks = description.info.mode, description.info.tracks
    lines = {"Mode": mode.description} if mode else {}
    return lines | ({"Scan": tracks.description, "Phase": phase_note([tracks])} if tracks else {})


def _calibration(description: Description) -> dict[str, str]:
    info = description.info
    parts = []
    if info.declared_variance is not None:
        parts.append(f"imported from data of vacuum variance {info.declared_variance:g}")
    if info.scale_error:
        parts.append(f"scale uncertain by {100 * info.scale_error:.2g}%")
    if info.offset_error:
        parts.append(f"offset uncertain by {info.offset_error:.2g}")
    if info.electronic_efficiency < 1:
        parts.append(f"electronic noise counts as an efficiency of {info.electronic_efficiency:.3g}")
    return {"Calibration": "; ".join(parts)} if parts else {}


def _consistency(data: Result | Description) -> str:
    test = data.consistency
    if test is None or not np.isfinite(test.p):
        return "not tested"
    flagged = any(notice.code == "inconsistent" for notice in data.warnings)
    verdict = "failed" if flagged else "passed" if test.p > _DOUBTFUL else "doubtful"
    p = f"p = {test.p:.2g}" if test.p > 1e-300 else "p < 1e-300"
    return f"{verdict}: χ² = {test.chi2:.1f} on {test.dof} degree{'s' if test.dof != 1 else ''} of freedom, {p}"
