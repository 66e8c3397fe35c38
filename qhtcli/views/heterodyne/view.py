"""The view of heterodyne shots or of their result: that of one mode, with Q functions and moments for the phases."""

from collections.abc import Iterable
from dataclasses import replace

from qhtcli.core.result import Estimate, Result, ShotSummary
from qhtcli.views.canvas import Plot
from qhtcli.views.formats.csv_report import estimate_cells
from qhtcli.views.formats.json_report import estimate_json
from qhtcli.views.one_mode.quantities import estimate_table
from qhtcli.views.one_mode.view import OneModeView
from qhtcli.views.quantity import Quantity
from qhtcli.views.style import Detail
from qhtcli.views.table import Table
from qhtcli.views.view import Json


def next_order(shots: ShotSummary) -> str:
    """How far the moments are measured, and what the next order would take."""
    known = f"measured up to order {shots.next_order - 1}" if shots.next_order > 1 else "none is measured yet"
    needed = f"{shots.shots_needed:.1e}".replace("e+0", "e").replace("e+", "e")
    both = ", of the signal and of the vacuum alike" if shots.has_vacuum_record else ""
    return f"{known}; order {shots.next_order} needs about {needed} shots for an error of 0.1{both}"


class HeterodyneView(OneModeView):
    @property
    def shots(self) -> ShotSummary:
        assert self.data.shots
        return self.data.shots

    def facts(self) -> dict[str, str]:
        lines = {key: text for key, text in super().facts().items() if key not in ("Phase design", "Consistency")}
        lines["Detection"] = f"heterodyne, with an added noise of N = {1 / self.efficiency - 1:.4g}"
        if self.shots.calibration:
            lines["Calibration"] = self.shots.calibration
        return lines | {"Moments": next_order(self.shots)}

    def _moments(self) -> list[Quantity]:
        exact = self.entry.comparison.moments if self.entry.comparison else {}
        return [Quantity(name, each, exact=exact.get(name)) for name, each in self.shots.moments.items()]

    def main_tables(self, detail: Detail) -> list[Table]:
        note = "moment:n,m is ⟨a†ⁿaᵐ⟩ before the added noise. These come from kernels, so they hold for any state."
        moments = estimate_table("Moments", self._moments(), note)
        return [*super().main_tables(detail), replace(moments, foldable=True)] if self._is_result else [moments]

    def plots(self) -> list[Plot]:
        from qhtcli.views.heterodyne.plots import shot_plots
        from qhtcli.views.one_mode.plots.catalogue import state_plots

        return (state_plots(self.entry) if self._is_result else []) + shot_plots(self.shots, self._moments())

    def json(self) -> Json:
        entry = {key: value for key, value in super().json().items() if key not in _OF_HOMODYNE_SAMPLES}
        return entry | {
            "kind": "heterodyne",
            "measurement": "heterodyne",
            "noise_photons": 1 / self.efficiency - 1,
            "moments": {name: estimate_json(each) for name, each in self.shots.moments.items()},
            "next_order": {"order": self.shots.next_order, "shots": self.shots.shots_needed},
        }

    def csv_rows(self) -> Iterable[Json]:
        yield from super().csv_rows()
        shared = {"kind": "moment", "samples": self.data.samples, "efficiency": self.efficiency}
        yield from (shared | {"quantity": name, **estimate_cells(each)} for name, each in self.shots.moments.items())

    def quantity(self, name: str) -> Estimate | None:
        return super().quantity(name) or self.shots.moments.get(name)

    def quantity_names(self) -> list[str]:
        return list(dict.fromkeys([*super().quantity_names(), *self.shots.moments]))

    @property
    def _is_result(self) -> bool:
        return isinstance(self.data, Result)


_OF_HOMODYNE_SAMPLES = ("by_phase", "scale_error", "offset_error")
