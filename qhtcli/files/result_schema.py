"""The schema of the result file: the name and the encoding of everything in it. docs/formats.md gives the meanings.

The names here are the file format, and never change. The classes are free to: when a field is renamed, its entry keeps
the stored name and gains the new one, as in `Entry("stored_name", SCALAR, field="new_name")`.

To store a new field, add its entry and give the field a default, which is what older files then get. None is stored by
leaving the name out. Names that a reader does not know are passed over, so older versions can open newer files.
"""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qhtcli.estimation import result as types
from qhtcli.files.hdf5 import to_json
from qhtcli.notices import Notice


class Encoding(NamedTuple):
    """From a value to what the file holds for it (a scalar, an array, or a dictionary for a group), and back."""

    encode: Callable[[Any], Any]
    decode: Callable[[Any], Any]


class Entry(NamedTuple):
    """One `name` in the file. `field` is the attribute that holds its value, if that is called otherwise."""

    name: str
    encoding: Encoding
    field: str = ""


def group(build: Callable[..., Any], *entries: Entry) -> Encoding:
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
    Entry("value", SCALAR),
    Entry("error", SCALAR),
    Entry("error_imag", SCALAR),
    Entry("subensemble_error", SCALAR),
    Entry("subensemble_error_imag", SCALAR),
    Entry("gamma", SCALAR),
    Entry("choice", SCALAR),
    Entry("shift", SCALAR),
    Entry("quadrature_power", INTEGER),
)
MATRIX = group(
    types.MatrixEstimate,
    Entry("value", ARRAY),
    Entry("error_real", ARRAY),
    Entry("error_imag", ARRAY),
    Entry("subensemble_error_real", ARRAY),
    Entry("subensemble_error_imag", ARRAY),
    Entry("gamma", ARRAY),
    Entry("choice", TEXT_ARRAY),
    Entry("shift", ARRAY),
)
HISTOGRAM = group(
    lambda phases=None, **others: types.Histogram(phases=phases, **others),
    Entry("counts", ARRAY),
    Entry("x", ARRAY),
    Entry("step", SCALAR),
    Entry("phases", ARRAY),
    Entry("spread", ARRAY),
    Entry("sign", ARRAY),
)
SETTINGS = group(
    types.Settings,
    Entry("dim", INTEGER),
    Entry("observables", json_list(AS_IS)),
    Entry("arrays", by_name(ARRAY)),
    Entry("efficiency", SCALAR),
    Entry("phase_design", SCALAR),
    Entry("method", SCALAR),
    Entry("family", SCALAR),
    Entry("count", INTEGER),
    Entry("bootstrap", INTEGER),
    Entry("seed", INTEGER),
)
INPUT = group(
    types.Input,
    Entry("name", AS_IS),
    Entry("samples", INTEGER),
    Entry("digest", AS_IS),
    Entry("provenance", AS_IS),
)
COEFFICIENTS = group(
    types.Coefficients,
    Entry("members", ARRAY),
    Entry("targets", json_list(AS_IS)),
    Entry("mu", ARRAY),
    Entry("nu", ARRAY),
)
LIKELIHOOD = group(
    types.Likelihood,
    Entry("bound", SCALAR),
    Entry("iterations", INTEGER),
    Entry("replicas", ARRAY),
    Entry("merit", by_name(ESTIMATE)),
)
RESULT = group(
    types.Result,
    Entry("method", SCALAR),
    Entry("samples", INTEGER),
    Entry("efficiency", SCALAR),
    Entry("vacuum_variance", SCALAR),
    Entry("phase_design", SCALAR),
    Entry("phase_summary", SCALAR),
    Entry("rho", MATRIX),
    Entry("observables", by_name(ESTIMATE)),
    Entry("warnings", json_list(group(Notice, Entry("code", AS_IS), Entry("message", AS_IS)))),
    Entry("histogram", HISTOGRAM),
    Entry("settings", SETTINGS),
    Entry("inputs", json_list(INPUT)),
    Entry("consistency", group(types.Consistency, Entry("chi2", SCALAR), Entry("dof", INTEGER), Entry("p", SCALAR))),
    Entry("plain", group(types.Estimates, Entry("rho", MATRIX), Entry("observables", by_name(ESTIMATE)))),
    Entry("coefficients", COEFFICIENTS),
    Entry("likelihood", LIKELIHOOD),
    Entry("provenance", JSON),
)
