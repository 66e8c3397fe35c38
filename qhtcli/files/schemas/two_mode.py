"""The schema of the result of `pair`. The names here are the file format, and never change."""

from qhtcli.files.schemas.result import (
    ARRAY,
    ESTIMATE,
    INPUT,
    INTEGER,
    JSON,
    LIKELIHOOD,
    MATRIX,
    SCALAR,
    WARNINGS,
    WIDENING,
    Stored,
    by_name,
    group,
    json_list,
)
from qhtcli.two_mode.result import JointNoise, Moments, PairResult, Scatter

PAIR = group(
    PairResult,
    Stored("method", SCALAR),
    Stored("samples", INTEGER),
    Stored("merit", by_name(ESTIMATE)),
    Stored("verdict", SCALAR),
    Stored("gaussian", group(Moments, *(Stored(name, ARRAY) for name in ("mean", "covariance", "covariance_error")))),
    Stored("efficiencies", ARRAY),
    Stored("vacuum_variance", SCALAR),
    Stored("phase_summary", SCALAR),
    Stored("scatter", group(Scatter, Stored("phases", ARRAY), Stored("points", ARRAY), Stored("coefficient", SCALAR))),
    Stored(
        "noise",
        group(
            JointNoise,
            Stored("sign", INTEGER),
            *(Stored(name, ARRAY) for name in ("phases", "levels", "errors", "curve")),
        ),
    ),
    Stored("warnings", WARNINGS),
    Stored("labels", JSON),
    Stored("inputs", json_list(INPUT)),
    Stored("correlation", WIDENING),
    Stored("rho", MATRIX),
    Stored("likelihood", LIKELIHOOD),
    Stored("provenance", JSON),
)
