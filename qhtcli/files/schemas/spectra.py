"""The schemas of a spectrum file and of a fit file. They are written as in result.py, and their names never change."""

from qhtcli.files.schemas.result import (
    ARRAY,
    AS_IS,
    ESTIMATE,
    INPUT,
    INTEGER,
    JSON,
    SCALAR,
    WARNINGS,
    Encoding,
    Stored,
    by_name,
    group,
    json_list,
)
from qhtcli.spectra.records import Record
from qhtcli.spectra.result import Band, Curve, FittedCurve, ModelFit, Spectrum
from qhtcli.spectra.tones import Tone


def _numbered(item: Encoding) -> Encoding:
    """A tuple as a group with the members 0, 1, …."""
    return Encoding(
        lambda values: {str(number): item.encode(value) for number, value in enumerate(values)},
        lambda stored: tuple(item.decode(stored[str(number)]) for number in range(len(stored))),
    )


def _each(encoding: Encoding, *names: str) -> list[Stored]:
    return [Stored(name, encoding) for name in names]


_OUTCOME = (Stored("warnings", WARNINGS), Stored("inputs", json_list(INPUT)), *_each(JSON, "labels", "provenance"))
_NAME = Stored("name", JSON)

_POWERS = _each(ARRAY, "power", "noise", "correlation", "stretches", "shares", "lag_error")
_RECORD = group(Record, _NAME, Stored("phase", SCALAR), *_POWERS)
_BAND = group(
    Band,
    *_each(SCALAR, "start", "stop", "clearance_db"),
    Stored("curves", _numbered(ESTIMATE)),
    Stored("course", _numbered(ARRAY)),
    Stored("merit", by_name(ESTIMATE)),
)
SPECTRUM = group(
    Spectrum,
    *_each(ARRAY, "frequencies", "clearance_db"),
    Stored("curves", _numbered(group(Curve, _NAME, Stored("phase", SCALAR), *_each(ARRAY, "db", "error")))),
    Stored("extremes", by_name(ARRAY)),
    Stored("bands", _numbered(_BAND)),
    Stored("tones", json_list(group(Tone, *_each(AS_IS, "frequency", "start", "stop", "height_db")))),
    Stored("signals", _numbered(_RECORD)),
    *_each(_RECORD, "vacuum", "dark"),
    *_each(JSON, "is_table", "source"),
    *_OUTCOME,
)

_FITTED = group(
    FittedCurve,
    _NAME,
    *_each(SCALAR, "pump", "phase"),
    *_each(ARRAY, "frequencies", "db", "error", "model", "residuals"),
)
FIT = group(
    ModelFit,
    *_each(SCALAR, "model", "chi2", "frequency", "phase_noise_limit"),
    Stored("dof", INTEGER),
    *_each(by_name(ESTIMATE), "parameters", "squeezing"),
    Stored("curves", _numbered(_FITTED)),
    Stored("pump_curves", ARRAY),
    Stored("pump_unit", JSON),
    Stored("notes", json_list(AS_IS)),
    *_OUTCOME,
)
