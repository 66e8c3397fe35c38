"""A plan as JSON or CSV, and its phases and counts read back from either."""

import csv
import io
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.limits import MAX_PHASE, MAX_PHASES, MAX_SAMPLES

if TYPE_CHECKING:
    from qhtcli.homodyne.planning.allocation import Plan

_FORMAT, _VERSION = "qhtcli-plan", 1
_MOST_BYTES = 1 << 22
"""A plan of MAX_PHASES phases is under a tenth of this."""
_SAME_DEGREES = 0.1
"""A spreadsheet may have rounded the two columns of a phase. If they differ by more, one of them was edited."""


def plan_json(plan: "Plan") -> str:
    content = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "phases": plan.phases.tolist(),
        "counts": plan.counts.tolist(),
        "observables": {
            name: {key: value for key, value in asdict(errors).items() if value is not None}
            for name, errors in plan.observables.items()
        },
        "efficiency": plan.efficiency,
        **({"efficiency_error": plan.efficiency_error} if plan.efficiency_error else {}),
        "vacuum_variance": plan.vacuum_variance,
        "notes": list(plan.notes),
        "warnings": [asdict(notice) for notice in plan.warnings],
    }
    return json.dumps(content, indent=2) + "\n"


def plan_csv(plan: "Plan") -> str:
    """One row for each phase: in radians, in degrees, and the samples to take."""
    rows = zip(plan.phases.tolist(), plan.counts.tolist(), strict=True)
    return "phase,degrees,count\n" + "".join(f"{phase!r},{math.degrees(phase):.10g},{count}\n" for phase, count in rows)


def read_plan(path: str | Path) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The phases in radians, the counts and the efficiency of a plan in JSON, or in CSV, which has no efficiency."""
    try:
        with open(path, "rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise QhtError(f"{path}: the plan cannot be read: {error.strerror}. Check the path.") from None
    try:
        if len(content) > _MOST_BYTES:
            raise ValueError("it is far too large")
        # PowerShell writes UTF-16 when output is redirected to a file.
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        if not text.lstrip().startswith("{"):
            return *_checked(*_from_csv(text)), None
        phases, counts, efficiency = _from_json(text)
        return *_checked(phases, counts), efficiency if isinstance(efficiency, float) else None
    except (ValueError, csv.Error, RecursionError) as error:
        raise QhtError(
            f"{path} is not a usable plan: {error}. Write one with `qhtcli plan ... -o plan.json` or `-o plan.csv`."
        ) from None


def _from_json(text: str) -> tuple[Any, Any, Any]:
    content = json.loads(text)
    if content.get("format") != _FORMAT:
        raise ValueError(f'its "format" is not "{_FORMAT}"')
    if content.get("format_version") != _VERSION:
        raise ValueError(f"its format_version is not {_VERSION}, the only one that this qhtcli reads")
    return content.get("phases"), content.get("counts"), content.get("efficiency")


def _from_csv(text: str) -> tuple[Any, Any]:
    # Spreadsheets write semicolons where the decimal mark is a comma.
    is_semicolon = ";" in text.lstrip().partition("\n")[0]
    lines = io.StringIO(text.replace(",", ".") if is_semicolon else text, newline=None)
    header, *rows = [row for row in csv.reader(lines, delimiter=";" if is_semicolon else ",") if any(row)] or [[]]
    names = [name.strip().lower() for name in header]
    if "count" not in names or not {"phase", "degrees"} & set(names):
        raise ValueError("its first row must name the columns `count`, and `phase` (in radians) or `degrees`")
    if any(len(row) != len(names) for row in rows):
        raise ValueError("its rows differ in length")
    phases, degrees, counts = (
        _numbers(name, [row[names.index(name)] for row in rows]) if name in names else None
        for name in ("phase", "degrees", "count")
    )
    if degrees is None:
        return phases, counts
    if phases is not None and not np.all(np.abs(np.degrees(phases) - degrees) < _SAME_DEGREES):
        raise ValueError("its columns `phase` and `degrees` disagree; delete the one that is out of date")
    return np.radians(degrees) if phases is None else phases, counts


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(math.nan)
    if numbers.ndim != 1 or not np.all(np.abs(numbers) <= max(MAX_SAMPLES, MAX_PHASE)):
        raise ValueError(f"`{name}` is not a list of finite numbers of a usable size")
    return numbers


def _checked(phases: Any, counts: Any) -> tuple[np.ndarray, np.ndarray]:
    phases, counts = _numbers("phases", phases), _numbers("counts", counts)
    if len(phases) != len(counts) or not 1 <= len(phases) <= MAX_PHASES:
        raise ValueError(f"it has {len(phases)} phases and {len(counts)} counts, not one of each for 1 to {MAX_PHASES}")
    if np.abs(phases).max() > MAX_PHASE:
        raise ValueError(f"a phase is past the limit of {MAX_PHASE:g}")
    if np.any(counts % 1 != 0) or counts.min() < 0 or not 1 <= counts.sum() <= MAX_SAMPLES:
        raise ValueError(f"its counts must be whole, none negative, and add up to between 1 and {MAX_SAMPLES:.0e}")
    return phases, counts.astype(np.int64)
