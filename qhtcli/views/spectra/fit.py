"""The view of an oscillator's fit."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial

import numpy as np

from qhtcli.core.result import Estimate
from qhtcli.core.rounding import fixed, rate_text, significant
from qhtcli.spectra.result import ModelFit
from qhtcli.views.canvas import Plot
from qhtcli.views.formats.csv_report import estimate_cells
from qhtcli.views.quantity import Quantity, measured, scaled
from qhtcli.views.spectra.plots import draw_fit, frequency_unit
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table
from qhtcli.views.view import Json, View

_PARAMETERS = ("efficiency", "phase_noise", "half_width", "pump_ratio", "threshold")


class FitView(View):
    data: ModelFit

    def facts(self) -> dict[str, str]:
        data, frequencies = self.data, np.concatenate([curve.frequencies for curve in self.data.curves])
        lowest, pumps = rate_text(data.frequency, "Hz", 3), len({curve.pump for curve in data.curves})
        where = f"from {lowest} to {rate_text(frequencies.max(), 'Hz', 3)}" if np.ptp(frequencies) else f"at {lowest}"
        facts = {
            "Model": "a parametric oscillator below threshold",
            "Data": f"{len(frequencies):,} points {where}" + (f", at {pumps} pump powers" if pumps > 1 else ""),
            "Fit": f"χ² = {data.chi2:.1f} on {data.dof} degrees of freedom",
            "Squeezing": f"the model's, at {lowest}" + (" and the strongest pump" if pumps > 1 else ""),
        }
        return facts | ({"Labels": ", ".join(map("=".join, self.labels.items()))} if self.labels else {})

    def main_tables(self, detail: Detail) -> list[Table]:
        parameters, squeezing = (
            [{"quantity": name, "value": cell} for name, cell in row.items()]
            for row in (self._parameters(), self._squeezing())
        )
        return [Table("Parameters", parameters, " ".join(self.data.notes)), Table("Squeezing", squeezing)]

    def glance(self) -> Row:
        notes = {f"Note {number}": note for number, note in enumerate(self.data.notes, 1)}
        return {**self.facts(), "Warnings": self.warning_line, **self._parameters(), **self._squeezing(), **notes}

    def plots(self) -> list[Plot]:
        caption = "The model (lines) over the data. Beneath are the residuals, in standard errors."
        return [Plot("fit", "The oscillator's fit", caption, partial(draw_fit, self.data))]

    def json(self) -> Json:
        data = self.data
        return {
            "kind": "fit",
            "model": data.model,
            "chi2": data.chi2,
            "dof": data.dof,
            "parameters": {
                key: estimate_cells(data.parameters[key]) if key in data.parameters else None for key in _PARAMETERS
            },
            "phase_noise_limit": data.phase_noise_limit,
            "squeezing": {
                "frequency": data.frequency,
                **{key: estimate_cells(each) for key, each in data.squeezing.items()},
            },
            "curves": [asdict(curve) for curve in data.curves],
            "notes": data.notes,
        }

    def csv_rows(self) -> Iterable[Json]:
        for kind, figures in (("parameter", self.data.parameters), ("squeezing", self.data.squeezing)):
            yield from ({"kind": kind, "quantity": key, **estimate_cells(each)} for key, each in figures.items())
        yield from ({"kind": "fit", "quantity": key, "value": getattr(self.data, key)} for key in ("chi2", "dof"))

    @property
    def merit(self) -> Mapping[str, Estimate]:
        return self.data.parameters

    def named_merit(self) -> list[Quantity]:
        prefix, hertz = frequency_unit(self.merit["half_width"].value.real if "half_width" in self.merit else 1)
        names = {
            "efficiency": ("efficiency", 1.0),
            "phase_noise": ("phase noise (mrad rms)", 1e3),
            "half_width": (f"half width ({prefix})", 1 / hertz),
            "pump_ratio": ("pump over threshold", 1.0),
            "threshold": (f"threshold ({self.data.pump_unit})" if self.data.pump_unit else "threshold", 1.0),
        }
        return [Quantity(names[key][0], scaled(self.merit[key], names[key][1])) for key in names if key in self.merit]

    def _parameters(self) -> Row:
        row: Row = {
            each.name: measured(each.estimate) if each.estimate.error else f"{each.estimate.value:.6g}, held fixed"
            for each in self.named_merit()
        }
        if limit := self.data.phase_noise_limit:
            row["phase noise (mrad rms)"] = f"under {significant(1e3 * limit, 3)} (95%)"
        return row

    def _squeezing(self) -> Row:
        named = {f"squeezing {key.replace('_', ' ')} (dB)": each for key, each in self.data.squeezing.items()}
        return {name: measured(each) if each.error else fixed(each.value.real, 2) for name, each in named.items()}
