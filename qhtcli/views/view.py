"""What the formats of a report ask of one file. Each kind of measurement answers in a subclass: see kinds.py."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Input
from qhtcli.physics.figures import FigureOfMerit
from qhtcli.views.canvas import Plot
from qhtcli.views.quantity import Quantity, for_reading, measured, real_parts
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table

if TYPE_CHECKING:
    from qhtcli.physics.states import State

Json = dict[str, Any]


class View(ABC):
    """One file of a report. It chooses, names and rounds what the file holds, and computes no statistic."""

    figures: ClassVar[Mapping[str, FigureOfMerit]] = {}
    """The table of the figures in `merit`, which gives their labels and units."""
    csv_columns: ClassVar[Sequence[str]] = ("path", "kind", "quantity", "value", "error", "warnings")

    def __init__(self, path: str, data: Any, vacuum_variance: float | None = None) -> None:
        """`data` is an `Outcome`. A kind that has quadratures shows them for `vacuum_variance`, or for its own."""
        self.path, self.data = path, data

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """What was done to which data, as sentences by their labels."""

    @abstractmethod
    def main_tables(self, detail: Detail) -> list[Table]:
        """The numbers that stand before the plots."""

    @abstractmethod
    def plots(self) -> list[Plot]:
        """Every plot, in order. One that the data cannot give has the reason for a caption."""

    @abstractmethod
    def json(self) -> Json:
        """The keys of its entry, besides path, labels, warnings and provenance. Arrays and NaN may stay as they are."""

    def matrix_tables(self, detail: Detail) -> list[Table]:
        """The numbers that stand after the plots."""
        return []

    @property
    def merit(self) -> Mapping[str, Estimate]:
        """The figures to quote, by their keys. A series, a comparison and the CSV show these."""
        return {}

    def named_merit(self) -> list[Quantity]:
        """`merit` as it is read: labels in words, and angles in degrees."""
        return [for_reading(key, each, figures=self.figures) for key, each in self.merit.items()]

    def csv_rows(self) -> Iterable[Json]:
        """Cells by their `csv_columns`. The path and the warnings are added to each row."""
        for key, each in self.merit.items():
            yield {"kind": "merit", "quantity": key, "value": each.value, "error": each.error}

    def quantity(self, name: str) -> Estimate | None:
        """What --quantity NAME stands for, or None."""
        return self.merit.get(name)

    def quantity_names(self) -> list[str]:
        """What --quantity takes, for a message."""
        return list(self.merit)

    def default_quantities(self) -> list[str]:
        """What a series shows without --quantity."""
        return [key for key in self.merit if key not in self.figures or self.figures[key].is_in_series]

    def column(self) -> dict[str, Row]:
        """Its cells in the table of several files side by side, in groups that stay together."""
        return {
            "labels": {f"label {key}": text for key, text in self.labels.items()},
            "merit": cells(self.named_merit()),
        }

    def glance(self) -> Row:
        """Some twenty lines, for `repr` and for a notebook."""
        return {**self.facts(), "Warnings": self.warning_line, **cells(self.named_merit())}

    def compared(self, name: str, state: "State") -> "View":
        """A view with the exact values of a state of one mode, typed as `name`. Itself, if those do not apply."""
        return self

    def density_matrix(self) -> tuple[np.ndarray, str]:
        """The ρ for --save-rho, and what its user must know, as sentences that each begin with a space."""
        raise QhtError(f"{self.path} holds no density matrix.")

    @property
    def vacuum_variance(self) -> float | None:
        """The convention of its quadratures, if it has any."""
        return None

    @property
    def efficiency(self) -> float:
        """What its figures are corrected for."""
        return 1.0

    @property
    def compared_with(self) -> str:
        """The state of --compare as it was typed, if that applies."""
        return ""

    @property
    def to_redo(self) -> list[str]:
        """The numbers that the release which stored this file may have got wrong."""
        return []

    @property
    def labels(self) -> Mapping[str, str]:
        return self.data.labels

    @property
    def provenance(self) -> Mapping[str, Any]:
        return self.data.provenance

    @property
    def inputs(self) -> Sequence[Input]:
        return getattr(self.data, "inputs", ())

    @property
    def warnings(self) -> Sequence[Notice]:
        return self.data.warnings

    @property
    def warning_codes(self) -> list[str]:
        return list(dict.fromkeys(notice.code for notice in self.warnings))

    @property
    def warning_line(self) -> str:
        return ", ".join(self.warning_codes) or "none"


def cells(quantities: Sequence[Quantity]) -> Row:
    """Each quantity as "value ± error" under its name, a complex one as its two parts."""
    return {each.name: measured(each.estimate) for each in real_parts(quantities)}


def file_headings(views: Sequence[View]) -> list[str]:
    """The paths, as "1: a.h5" and "2: b.h5" if there are several, since one file may be given twice."""
    return [(f"{number}: " if len(views) > 1 else "") + view.path for number, view in enumerate(views, 1)]


def side_by_side(views: Sequence[View]) -> Table:
    """The main numbers of several files, with a column for each."""
    columns = dict(zip(file_headings(views), (view.column() for view in views), strict=True))
    rows: list[Row] = []
    for group in dict.fromkeys(group for column in columns.values() for group in column):
        parts = {heading: column.get(group, {}) for heading, column in columns.items()}
        for name in dict.fromkeys(name for part in parts.values() for name in part):
            rows.append({"quantity": name, **{heading: part.get(name, "") for heading, part in parts.items()}})
    return Table("Side by side", rows, "For a row for each run, use --against." if len(views) > 3 else "")
