"""The view of one mode: of a result, or of the description of a sample file."""

from collections.abc import Iterable, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Description, Estimate, Result
from qhtcli.physics.figures import FIGURES
from qhtcli.views.canvas import Plot
from qhtcli.views.one_mode import records, sections
from qhtcli.views.one_mode.density_matrix import rho_caveat, why_not_whole
from qhtcli.views.one_mode.entry import make_entry
from qhtcli.views.one_mode.quantities import named_merits, observables
from qhtcli.views.one_mode.summary import facts
from qhtcli.views.quantity import named_element
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table
from qhtcli.views.view import Json, View, cells

if TYPE_CHECKING:
    from qhtcli.physics.states import State


class OneModeView(View):
    """Its `entry` holds the numbers in the report's convention."""

    figures = FIGURES
    csv_columns = records.COLUMNS
    data: Result | Description

    def __init__(self, path: str, data: Result | Description, vacuum_variance: float | None = None) -> None:
        self.entry = make_entry(path, data, vacuum_variance)
        super().__init__(path, self.entry.data)

    def facts(self) -> dict[str, str]:
        return facts(self.entry)

    def main_tables(self, detail: Detail) -> list[Table]:
        return sections.main_tables(self.entry, detail)

    def matrix_tables(self, detail: Detail) -> list[Table]:
        return sections.matrix_tables(self.entry, detail)

    def plots(self) -> list[Plot]:
        from qhtcli.views.one_mode.plots.catalogue import plots

        return plots(self.entry)

    def json(self) -> Json:
        return records.json_entry(self.entry)

    def csv_rows(self) -> Iterable[Json]:
        return records.csv_rows(self.entry)

    def column(self) -> dict[str, Row]:
        return sections.column_groups(self.entry)

    def glance(self) -> Row:
        assert isinstance(self.data, Result)
        lines = {
            label: text for label, text in self.facts().items() if label not in ("Optimiser", "Fit", "Consistency")
        }
        quantities = named_merits(self.entry) + observables(self.data, None)
        return {**lines, "Warnings": self.warning_line, **cells(quantities)}

    def quantity(self, name: str) -> Estimate | None:
        """An observable, a figure of merit, or rho[n,m]."""
        assert isinstance(self.data, Result)
        return named_element(self.data.rho, name) or self.data.observables.get(name) or self.merit.get(name)

    def quantity_names(self) -> list[str]:
        assert isinstance(self.data, Result)
        last = len(self.data.rho.value) - 1
        return [*self.data.observables, *self.merit, *([f"rho[0,0] to rho[{last},{last}]"] if last >= 0 else [])]

    def default_quantities(self) -> list[str]:
        return ["n", *(key for key, figure in FIGURES.items() if figure.is_in_series)]

    def compared(self, name: str, state: "State") -> View:
        from qhtcli.views.one_mode.comparison import compared

        view = copy(self)
        view.entry = compared(self.entry, name, state)
        return view

    def density_matrix(self) -> tuple[np.ndarray, str]:
        if not isinstance(self.data, Result):
            raise QhtError(f"{self.path} holds samples, not a density matrix. Run `qhtcli reconstruct` on it first.")
        if reason := why_not_whole(self.data):
            raise QhtError(f"{self.path} has no density matrix to save: {reason}")
        return self.data.whole_rho, rho_caveat(self.entry)

    @property
    def merit(self) -> Mapping[str, Estimate]:
        return self.entry.merit

    @property
    def vacuum_variance(self) -> float:
        return self.data.vacuum_variance

    @property
    def efficiency(self) -> float:
        return self.entry.efficiency

    @property
    def compared_with(self) -> str:
        return self.entry.comparison.state if self.entry.comparison else ""

    @property
    def to_redo(self) -> list[str]:
        return self.entry.to_redo

    @property
    def labels(self) -> Mapping[str, str]:
        return self.entry.labels

    @property
    def provenance(self) -> Mapping[str, Any]:
        return self.data.provenance if isinstance(self.data, Result) else self.data.info.provenance
