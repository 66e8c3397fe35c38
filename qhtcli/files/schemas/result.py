"""The schema of the result file: the name and the encoding of everything in it. The manual gives the meanings.

The names here are the file format, and never change. The classes are free to: when a field is renamed, its entry keeps
the stored name and gains the new one, as in `Stored("stored_name", SCALAR, field="new_name")`.

To store a new field, add its entry and give the field a default, which is what older files then get. None is stored by
leaving the name out. Names that a reader does not know are passed over, so older versions can open newer files.
"""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qhtcli.core import result as types
from qhtcli.core.notices import Notice
from qhtcli.files.hdf5 import to_json


class Encoding(NamedTuple):
    """From a value to what the file holds for it (a scalar, an array, or a dictionary for a group), and back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


class Stored(NamedTuple):
    """One `name` in the file. `field` is the attribute that holds its value, if that is called otherwise."""

    name: str
    encoding: Encoding
    field: str = ""


def group(build: Callable[..., Any], *entries: Stored) -> Encoding:
    """An object as a group of `entries`. `build` makes it again, from its fields as keywords."""

    def encode(record: Any) -> dict[str, Any]:
        values = ((entry, getattr(record, entry.field or entry.name)) for entry in entries)
        return {entry.name: entry.encoding.encode(value) for entry, value in values if value is not None}

    def decode(stored: dict[str, Any]) -> Any:
        present = (entry for entry in entries if entry.name in stored)
        return build(**{entry.field or entry.name: entry.encoding.decode(stored[entry.name]) for entry in present})

    return Encoding(encode, decode)


def by_name(item: Encoding) -> Encoding:
    """A mapping as a group with one member for each key."""
    return Encoding(
        lambda values: {key: item.encode(value) for key, value in values.items()},
        lambda stored: {key: item.decode(value) for key, value in stored.items()},
    )


def json_list(item: Encoding) -> Encoding:
    """A tuple as one text, a JSON list."""
    return Encoding(
        lambda values: to_json([item.encode(value) for value in values]),
        lambda stored: tuple(item.decode(value) for value in json.loads(stored)),
    )


def _same(value: Any) -> Any:
    return value


AS_IS = Encoding(_same, _same)
SCALAR = Encoding(lambda value: np.asarray(value).item(), _same)
INTEGER = Encoding(lambda value: int(value) if abs(value) < 2**63 else str(value), int)  # A drawn seed has 128 bits.
JSON = Encoding(to_json, json.loads)
ARRAY = Encoding(np.asarray, _same)
# NumPy's text functions lose the type and the shape of an empty array.
TEXT_ARRAY = Encoding(
    lambda text: np.char.encode(text.astype(str)).astype(bytes).reshape(text.shape),
    lambda stored: np.char.decode(stored).astype(str).reshape(stored.shape),
)

ESTIMATE = group(
    types.Estimate,
    Stored("value", SCALAR),
    Stored("error", SCALAR),
    Stored("error_imag", SCALAR),
    Stored("subensemble_error", SCALAR),
    Stored("subensemble_error_imag", SCALAR),
    Stored("gamma", SCALAR),
    Stored("choice", SCALAR),
    Stored("shift", SCALAR),
    Stored("quadrature_power", INTEGER),
)
MATRIX = group(
    types.MatrixEstimate,
    Stored("value", ARRAY),
    Stored("error_real", ARRAY),
    Stored("error_imag", ARRAY),
    Stored("subensemble_error_real", ARRAY),
    Stored("subensemble_error_imag", ARRAY),
    Stored("gamma", ARRAY),
    Stored("choice", TEXT_ARRAY),
    Stored("shift", ARRAY),
)
HISTOGRAM = group(
    lambda phases=None, **others: types.Histogram(phases=phases, **others),
    Stored("counts", ARRAY),
    Stored("x", ARRAY),
    Stored("step", SCALAR),
    Stored("phases", ARRAY),
    Stored("spread", ARRAY),
    Stored("sign", ARRAY),
)
SETTINGS = group(
    types.Settings,
    Stored("dim", INTEGER),
    Stored("observables", json_list(AS_IS)),
    Stored("arrays", by_name(ARRAY)),
    Stored("efficiency", SCALAR),
    Stored("phase_design", SCALAR),
    Stored("method", SCALAR),
    Stored("family", SCALAR),
    Stored("count", INTEGER),
    Stored("bootstrap", INTEGER),
    Stored("seed", INTEGER),
    Stored("efficiency_error", SCALAR),
)
WARNINGS = json_list(group(Notice, Stored("code", AS_IS), Stored("message", AS_IS)))
INPUT = group(
    types.Input,
    Stored("name", AS_IS),
    Stored("samples", INTEGER),
    Stored("digest", AS_IS),
    Stored("provenance", AS_IS),
)
COEFFICIENTS = group(
    types.Coefficients,
    Stored("members", ARRAY),
    Stored("targets", json_list(AS_IS)),
    Stored("mu", ARRAY),
    Stored("nu", ARRAY),
)
LIKELIHOOD = group(
    types.Likelihood,
    Stored("bound", SCALAR),
    Stored("iterations", INTEGER),
    Stored("replicas", ARRAY),
    Stored("merit", by_name(ESTIMATE)),
    Stored("drawn_from", ARRAY),
    Stored("rivals", ARRAY),
)
GAUSSIAN = group(types.GaussianFit, Stored("mean", ARRAY), Stored("covariance", ARRAY), Stored("uncertainty", ARRAY))
NOISE = group(
    types.NoiseCurve,
    Stored("phases", ARRAY),
    Stored("variances", ARRAY),
    Stored("errors", ARRAY),
    Stored("coefficients", ARRAY),
    Stored("uncertainty", ARRAY),
)
WIDENING = group(
    types.Widening, Stored("neighbours", SCALAR), Stored("mean_factor", SCALAR), Stored("variance_factor", SCALAR)
)
SHOTS = group(
    types.ShotSummary,
    *(Stored(name, ARRAY) for name in ("i", "q", "signal", "vacuum")),
    Stored("blur", SCALAR),
    Stored("has_vacuum_record", Encoding(int, bool)),
    Stored("moments", by_name(ESTIMATE)),
    Stored("next_order", INTEGER),
    Stored("shots_needed", SCALAR),
    Stored("calibration", SCALAR),
)


def _result(**fields: Any) -> types.Result:
    """The first release kept figures of merit only with a maximum-likelihood fit."""
    if "likelihood" in fields:
        fields.setdefault("merit", fields["likelihood"].merit)
    return types.Result(**fields)


RESULT = group(
    _result,
    Stored("method", SCALAR),
    Stored("samples", INTEGER),
    Stored("efficiency", SCALAR),
    Stored("vacuum_variance", SCALAR),
    Stored("phase_design", SCALAR),
    Stored("phase_summary", SCALAR),
    Stored("rho", MATRIX),
    Stored("observables", by_name(ESTIMATE)),
    Stored("warnings", WARNINGS),
    Stored("histogram", HISTOGRAM),
    Stored("settings", SETTINGS),
    Stored("inputs", json_list(INPUT)),
    Stored(
        "consistency", group(types.Consistency, Stored("chi2", SCALAR), Stored("dof", INTEGER), Stored("p", SCALAR))
    ),
    Stored("plain", group(types.Estimates, Stored("rho", MATRIX), Stored("observables", by_name(ESTIMATE)))),
    Stored("coefficients", COEFFICIENTS),
    Stored("likelihood", LIKELIHOOD),
    Stored("provenance", JSON),
    Stored("merit", by_name(ESTIMATE)),
    Stored("gaussian", GAUSSIAN),
    Stored("noise", NOISE),
    Stored("efficiency_error", SCALAR),
    Stored("labels", JSON),
    Stored("track_states", ARRAY),
    Stored("phase_note", SCALAR),
    Stored("correlation", WIDENING),
    Stored("shots", SHOTS),
)
