"""The JSON report. Its keys are released: add to them, and never rename one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from math import isfinite
from typing import Any

import numpy as np

from qhtcli.core.result import Description, Estimate, MatrixEstimate, NoiseCurve, Result
from qhtcli.homodyne.over_tracks import phase_note
from qhtcli.views.entry import Comparison, Entry, unit
from qhtcli.views.one_mode.quantities import imaginary
from qhtcli.views.series import RunSeries

Json = dict[str, Any]


def json_report(entries: Sequence[Entry], series: RunSeries | None = None) -> str:
    """Strict JSON in ASCII, with every digit of every number."""
    document: Json = {"format": "qhtcli-report", "format_version": 1, "results": [_entry(entry) for entry in entries]}
    if series:
        document["series"] = _series(series)
    return _layout(_strict(document)) + "\n"


def _entry(entry: Entry) -> Json:
    data = entry.data
    fields = _result(data) if isinstance(data, Result) else _description(data)
    if entry.merit:
        fields["merit"] = {name: {"value": each.value, "error": each.error} for name, each in entry.merit.items()}
    if entry.to_redo:
        fields["redo"] = entry.to_redo
    if data.noise:
        fields["noise"] = _noise(data.noise, data.vacuum_variance)
    if entry.comparison:
        fields["compare"] = _comparison(entry.comparison, fields["observables"])
    return {
        "path": entry.path,
        "kind": "result" if isinstance(data, Result) else "samples",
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
        "warnings": [asdict(notice) for notice in data.warnings],
        "provenance": entry.provenance,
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


def _series(series: RunSeries) -> Json:
    axis = series.axis
    return {
        "against": axis.key,
        "values": axis.numbers or axis.texts,
        "unit": axis.unit,
        "quantities": {name: [_estimate(each) for each in estimates] for name, estimates in series.quantities.items()},
    }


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
        "observables": {name: _estimate(estimate) for name, estimate in observables.items()},
    }


def _estimate(estimate: Estimate) -> Json:
    fields: Json = {"value": estimate.value.real, "error": estimate.error}
    if estimate.error_imag is not None:
        fields |= {"imag": imaginary(estimate.value), "error_imag": estimate.error_imag}
    optional = ("gamma", "choice", "shift", "subensemble_error", "subensemble_error_imag")
    return fields | {name: getattr(estimate, name) for name in optional if getattr(estimate, name) is not None}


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


def _strict(value: Any) -> Any:
    """Plain Python values, with None for every number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def _layout(value: Any, indent: str = "") -> str:
    """Indented JSON with a matrix row or an estimate on one line, where `json.dumps` has a line for each number."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not any(isinstance(item, dict | list) for item in items):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    body = ",\n".join(inner + key + _layout(item, inner) for key, item in zip(keys, items, strict=True))
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n{body}\n{indent}{closing}"
