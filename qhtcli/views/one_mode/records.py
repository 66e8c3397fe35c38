"""One mode in JSON and in CSV. The keys and the columns are released: add to them, and never rename one."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

import numpy as np

from qhtcli.core.result import Description, Estimate, MatrixEstimate, NoiseCurve, Result
from qhtcli.homodyne.over_tracks import phase_note
from qhtcli.views.formats.csv_report import estimate_cells
from qhtcli.views.formats.json_report import estimate_json
from qhtcli.views.one_mode.entry import Comparison, Entry, unit
from qhtcli.views.one_mode.quantities import elements, gaussian_moments, merits, observables
from qhtcli.views.quantity import Quantity, imaginary
from qhtcli.views.view import Json

COLUMNS = (
    *("path", "kind", "quantity", "value", "error", "imag", "error_imag", "gamma", "choice"),
    *("plain_value", "plain_error", "plain_imag", "plain_error_imag"),
    *("subensemble_error", "subensemble_error_imag", "exact", "exact_imag", "n", "m", "phase"),
    *("method", "samples", "efficiency", "vacuum_variance", "phase_design", "warnings"),
)


def json_entry(entry: Entry) -> Json:
    data = entry.data
    fields = _result(data) if isinstance(data, Result) else _description(data)
    if entry.merit:
        fields["merit"] = {name: {"value": each.value, "error": each.error} for name, each in entry.merit.items()}
    if entry.to_redo:
        fields["redo"] = entry.to_redo
    if data.noise:
        fields["noise"] = _noise(data.noise, data.vacuum_variance)
    if data.correlation:
        fields["correlation"] = asdict(data.correlation)
    if entry.comparison:
        fields["compare"] = _comparison(entry.comparison, fields["observables"])
    return {
        "kind": "result" if isinstance(data, Result) else "samples",
        "measurement": "homodyne",
        "method": data.method if isinstance(data, Result) else None,
        "samples": data.samples,
        "efficiency": entry.efficiency,
        "efficiency_error": entry.efficiency_error,
        "labels": entry.labels,
        "vacuum_variance": data.vacuum_variance,
        "phase_design": data.phase_design,
        "phase_summary": data.phase_summary,
        **fields,
        "consistency": data.consistency and asdict(data.consistency),
    }


def _result(result: Result) -> Json:
    fields = {"dim": len(result.rho.value), **_estimates(result.rho, result.observables)}
    if result.plain:
        fields["plain"] = _estimates(result.plain.rho, result.plain.observables)
    if fit := result.likelihood:
        fields["likelihood"] = {"bound": fit.bound, "iterations": fit.iterations, "bootstrap": len(fit.replicas)}
    if gaussian := result.gaussian:
        scale = unit(result.vacuum_variance)
        fields["gaussian"] = {"mean": gaussian.mean * scale, "covariance": gaussian.covariance * scale**2}
    if result.phase_note:
        fields["phase_note"] = result.phase_note
    fields["inputs"] = [
        {"path": each.name, "samples": each.samples, "digest": each.digest, "provenance": each.provenance}
        for each in result.inputs
    ]
    return fields


def _noise(noise: NoiseCurve, vacuum_variance: float) -> Json:
    factor = unit(vacuum_variance, 2)
    variances = {"variance": noise.variances, "error": noise.errors, "curve": noise.coefficients}
    return {"phase": noise.phases} | {key: values * factor for key, values in variances.items()}


def _description(description: Description) -> Json:
    tracks = description.info.tracks
    return {
        **({"phase_note": phase_note([tracks])} if tracks else {}),
        "by_phase": {
            "phase": description.phases,
            "samples": description.counts,
            "mean": description.means,
            "mean_error": description.mean_errors,
            "variance": description.variances,
        },
        "scale_error": description.info.scale_error,
        "offset_error": description.info.offset_error,
    }


def _estimates(rho: MatrixEstimate, observables: Mapping[str, Estimate]) -> Json:
    matrices = {name: matrix for name, matrix in vars(rho).items() if name != "value" and matrix is not None}
    return {
        "rho": {"real": rho.value.real, "imag": imaginary(rho.value), **matrices},
        "observables": {name: estimate_json(estimate) for name, estimate in observables.items()},
    }


def _comparison(comparison: Comparison, estimates: Json) -> Json:
    return {
        "state": comparison.state,
        "rho": {"real": comparison.rho.real, "imag": comparison.rho.imag},
        "observables": {
            name: {"value": value.real} | ({"imag": imaginary(value)} if "imag" in estimates[name] else {})
            for name, value in comparison.observables.items()
        },
        "merit": {name: {"value": value} for name, value in comparison.merit.items()},
        "note": comparison.note or None,
    }


def csv_rows(entry: Entry) -> Iterator[Json]:
    shared = _shared(entry)
    return (shared | row for row in _rows(entry))


def _shared(entry: Entry) -> Json:
    data = entry.data
    return {
        "method": data.method if isinstance(data, Result) else None,
        "samples": data.samples,
        "efficiency": entry.efficiency,
        "vacuum_variance": data.vacuum_variance,
        "phase_design": data.phase_design,
    }


def _rows(entry: Entry) -> Iterator[Json]:
    data = entry.data
    if isinstance(data, Result):
        yield from (_row("observable", each) for each in observables(data, entry.comparison))
        yield from (_row("merit", each) for each in merits(entry))
        yield from (_row("gaussian", each) for each in gaussian_moments(data))
        indices = [(n, m) for n, m in np.ndindex(data.rho.value.shape)]
        for (n, m), each in zip(indices, elements(data, entry.comparison, indices), strict=True):
            yield _row("rho", each) | {"n": n, "m": m}
    else:
        yield from _phase_rows(data)
    if test := data.consistency:
        # Not "p", which is the name of an observable.
        for name, value in (("chi2", test.chi2), ("dof", test.dof), ("p_value", test.p)):
            yield {"kind": "consistency", "quantity": name, "value": value}


def _phase_rows(description: Description) -> Iterator[Json]:
    for j, error in enumerate(description.mean_errors):
        row = {"kind": "phase", "phase": None if description.phases is None else description.phases[j]}
        yield row | {"quantity": "count", "value": int(description.counts[j])}
        yield row | {"quantity": "mean", "value": description.means[j], "error": error}
        yield row | {"quantity": "variance", "value": description.variances[j]}


def _row(kind: str, quantity: Quantity) -> Json:
    estimate = quantity.estimate
    row = {"kind": kind, "quantity": quantity.name, **estimate_cells(estimate)}
    row |= {
        name: getattr(estimate, name) for name in ("gamma", "choice", "subensemble_error", "subensemble_error_imag")
    }
    if quantity.plain:
        row |= {f"plain_{name}": number for name, number in estimate_cells(quantity.plain).items()}
    if quantity.exact is not None:
        row |= {"exact": quantity.exact.real, "exact_imag": imaginary(quantity.exact) if "imag" in row else None}
    return row
