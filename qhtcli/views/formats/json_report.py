"""The JSON report. Its keys are released: add to them, and never rename one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from math import isfinite
from typing import Any

import numpy as np

from qhtcli.core.result import Estimate
from qhtcli.views.quantity import imaginary
from qhtcli.views.series import RunSeries
from qhtcli.views.view import Json, View


def json_report(views: Sequence[View], series: RunSeries | None = None) -> str:
    """Strict JSON in ASCII, with every digit of every number."""
    document: Json = {"format": "qhtcli-report", "format_version": 1, "results": [_entry(view) for view in views]}
    if series:
        document["series"] = _series(series)
    return _layout(_strict(document)) + "\n"


def _entry(view: View) -> Json:
    warnings = [asdict(notice) for notice in view.warnings]
    return {
        "path": view.path,
        **view.json(),
        "labels": view.labels,
        "warnings": warnings,
        "provenance": view.provenance,
    }


def estimate_json(estimate: Estimate) -> Json:
    fields: Json = {"value": estimate.value.real, "error": estimate.error}
    if estimate.error_imag is not None:
        fields |= {"imag": imaginary(estimate.value), "error_imag": estimate.error_imag}
    optional = ("gamma", "choice", "shift", "subensemble_error", "subensemble_error_imag")
    return fields | {name: getattr(estimate, name) for name in optional if getattr(estimate, name) is not None}


def _series(series: RunSeries) -> Json:
    axis = series.axis
    return {
        "against": axis.key,
        "values": axis.numbers or axis.texts,
        "unit": axis.unit,
        "quantities": {
            name: [estimate_json(each) for each in estimates] for name, estimates in series.quantities.items()
        },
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
