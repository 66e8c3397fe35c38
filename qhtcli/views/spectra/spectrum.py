"""The view of a noise spectrum."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import partial
from math import degrees

from qhtcli.core.result import Estimate
from qhtcli.core.rounding import fixed, rate_text
from qhtcli.physics.figures import FIGURES
from qhtcli.spectra.result import Band, Spectrum
from qhtcli.spectra.spans import span_text
from qhtcli.spectra.tones import outside
from qhtcli.views.canvas import Plot
from qhtcli.views.formats.csv_report import estimate_cells
from qhtcli.views.quantity import for_reading, measured
from qhtcli.views.spectra import plots
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table
from qhtcli.views.view import Json, View, cells


class SpectrumView(View):
    figures = FIGURES
    csv_columns = (
        *("path", "kind", "quantity", "phase", "frequency", "start", "stop", "value", "error", "tone", "warnings"),
    )
    data: Spectrum

    def facts(self) -> dict[str, str]:
        data, frequencies = self.data, self.data.frequencies
        facts = {"Recordings": data.source}
        if len(frequencies):
            facts["Frequencies"] = f"{len(frequencies):,} bins from {span_text(frequencies[[0, -1]])}"
        names = list(plots.by_name(data.curves))
        facts["Curves"] = ", ".join(names) if len(names) <= 16 else f"{len(names)}, from {names[0]} to {names[-1]}"
        facts["Shot noise"] = data.vacuum.name
        facts["Dark noise"] = f"{data.dark.name}, subtracted" if data.dark else "not given, so not subtracted"
        if tones := sorted(data.tones, key=lambda tone: -tone.height_db):
            listed = ", ".join(f"{rate_text(each.frequency, 'Hz', 4)} ({each.height_db:.0f} dB)" for each in tones[:4])
            facts["Tones"] = listed + (f" and {len(tones) - 4} weaker" if tones[4:] else "")
        return facts | ({"Labels": ", ".join(map("=".join, self.labels.items()))} if self.labels else {})

    def main_tables(self, detail: Detail) -> list[Table]:
        if not self.data.bands:
            return [Table("Bands", [], "For a figure to quote, give `qhtcli spectrum` a --band, such as 4MHz:6MHz.")]
        columns = {_band_name(band): self._cells(band) for band in self.data.bands}
        names = next(iter(columns.values()))
        rows = [{"quantity": name, **{key: own.get(name, "") for key, own in columns.items()}} for name in names]
        return [Table("Noise over the shot noise", rows, "From the powers summed over each band.")]

    def glance(self) -> Row:
        bands = self.data.bands
        numbers = {f"{_band_name(b)}: {name}": cell for b in bands for name, cell in self._cells(b).items()}
        return {**self.facts(), "Warnings": self.warning_line, **numbers}

    def plots(self) -> list[Plot]:
        data, curves = self.data, plots.by_name(self.data.curves)
        found = []
        if len(data.frequencies):
            caption = "The noise over the shot noise, shaded by one standard error. Grey bars mark tones."
            caption += " Beneath is the shot noise over the dark noise." if data.dark else ""
            found.append(Plot("spectrum", "Noise spectrum", caption, partial(plots.draw_spectrum, data, curves)))
        if len(data.frequencies) and data.extremes:
            caption = "The least and the greatest variance over the phase in each bin, and the phase of the least."
            found.append(Plot("extremes", "Least and greatest variance", caption, partial(plots.draw_extremes, data)))
        for band in data.bands[:1]:
            courses = {name: band.course[data.curves.index(curve)] for name, curve in curves.items()}
            if max(map(len, courses.values())) > 1:
                caption = f"The noise ({_band_name(band)}) in each stretch of its record. A lock that slips shows here."
                found.append(Plot("steadiness", "Steadiness", caption, partial(plots.draw_course, courses)))
        return found

    def json(self) -> Json:
        data = self.data
        extremes = {key: {"value": values, "error": errors} for key, (values, errors) in (data.extremes or {}).items()}
        return {
            "kind": "spectrum",
            "frequencies": data.frequencies,
            "curves": [asdict(curve) for curve in data.curves],
            "extremes": extremes or None,
            "bands": [
                {
                    "start": band.start,
                    "stop": band.stop,
                    "curves": [estimate_cells(each) for each in band.curves],
                    "merit": band.merit and {key: estimate_cells(each) for key, each in band.merit.items()},
                }
                for band in data.bands
            ],
            "tones": [asdict(tone) for tone in data.tones],
            "clearance_db": data.clearance_db,
        }

    def csv_rows(self) -> Iterable[Json]:
        data = self.data
        tones = [int(not is_clear) for is_clear in outside(data.tones, data.frequencies)]
        series = [("curve", curve.name, curve.phase, curve.db, curve.error) for curve in data.curves]
        series += [("extreme", key, None, each[0], each[1]) for key, each in (data.extremes or {}).items()]
        for kind, name, phase, values, errors in series:
            for frequency, value, error, tone in zip(data.frequencies, values, errors, tones, strict=True):
                own = {"frequency": frequency, "value": value, "error": error, "tone": tone}
                yield {"kind": kind, "quantity": name, "phase": phase, **own}
        for band in data.bands:
            ends = {"start": band.start, "stop": band.stop}
            for curve, each in zip(data.curves, band.curves, strict=True):
                yield {"kind": "band", "quantity": curve.name, "phase": curve.phase, **ends, **estimate_cells(each)}
            for key, each in (band.merit or {}).items():
                yield {"kind": "merit", "quantity": key, **ends, **estimate_cells(each)}

    @property
    def merit(self) -> Mapping[str, Estimate]:
        """Those of the first band: its extremes, or else its curves by their phases or their numbers."""
        for band in self.data.bands:
            pairs = enumerate(zip(self.data.curves, band.curves, strict=True), 1)
            return band.merit or {
                f"curve_{n}_db" if curve.phase is None else f"{degrees(curve.phase):.4g}deg_db": each
                for n, (curve, each) in pairs
            }
        return {}

    def _cells(self, band: Band) -> Row:
        places = {name: self.data.curves.index(curve) for name, curve in plots.by_name(self.data.curves).items()}
        row: Row = {f"{name} (dB)": measured(band.curves[place]) for name, place in places.items()}
        row |= cells([for_reading(key, each) for key, each in (band.merit or {}).items()])
        return row | ({} if band.clearance_db is None else {"dark clearance (dB)": fixed(band.clearance_db, 1)})


def _band_name(band: Band) -> str:
    return "zero span" if band.start is None or band.stop is None else span_text((band.start, band.stop))
