"""One file of a report, in the convention in which it is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qhtcli.estimation.result import Description, Estimate, Result
from qhtcli.report.units import convert_description, convert_result


@dataclass(frozen=True, eq=False)
class Comparison:
    """The exact values of the state that a result is compared with."""

    state: str
    """As typed."""
    rho: np.ndarray
    """Its first rows and columns, as many as the result has."""
    observables: Mapping[str, complex]
    """In the convention of the report."""
    fidelity: Estimate
    note: str
    """What a reader must know about the fidelity, such as why it has no error. May be empty."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A result or the description of a sample file. Its quadratures are for `data.vacuum_variance`."""

    path: str
    data: Result | Description
    comparison: Comparison | None = None

    @property
    def efficiency(self) -> float:
        return self.data.efficiency if isinstance(self.data, Result) else self.data.info.efficiency

    @property
    def provenance(self) -> Mapping[str, Any]:
        return self.data.provenance if isinstance(self.data, Result) else self.data.info.provenance

    @property
    def warning_codes(self) -> list[str]:
        return list(dict.fromkeys(notice.code for notice in self.data.warnings))

    @property
    def merit(self) -> dict[str, Estimate]:
        """The figures of merit of a maximum-likelihood fit, and the fidelity of any result that is compared."""
        likelihood = self.data.likelihood if isinstance(self.data, Result) else None
        merit = dict(likelihood.merit) if likelihood else {}
        if self.comparison:
            merit["fidelity"] = self.comparison.fidelity
        return merit


def labels(entries: Sequence[Entry]) -> list[str]:
    """The paths, numbered if there are several: one file may be given twice."""
    return [f"{number}: " * (len(entries) > 1) + entry.path for number, entry in enumerate(entries, 1)]


def make_entry(path: str, data: Result | Description, vacuum_variance: float | None = None) -> Entry:
    """Convert stored values to `vacuum_variance`, or to the convention that the data itself asks for."""
    variance = vacuum_variance or data.vacuum_variance
    if isinstance(data, Result):
        return Entry(path, convert_result(data, variance))
    return Entry(path, convert_description(data, variance))
