"""The view of the result of `pair`."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import combinations_with_replacement

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.result import Estimate
from qhtcli.core.rounding import fixed, rounded
from qhtcli.two_mode.result import FIGURES, LIMITS, METHODS, Moments, PairResult, significance
from qhtcli.views.canvas import Plot
from qhtcli.views.formats.csv_report import estimate_cells
from qhtcli.views.quantity import aligned, convention, element, measured, named_element
from qhtcli.views.style import Detail
from qhtcli.views.table import Row, Table
from qhtcli.views.view import Json, View, cells

_NAMES = ("x1", "p1", "x2", "p2")
_LARGEST = 12
"""Elements of ρ in the short table."""


class TwoModeView(View):
    """Its `moments` are in the report's convention."""

    figures = FIGURES
    csv_columns = ("path", "kind", "quantity", "value", "error", "imag", "error_imag", "method", "samples", "warnings")
    data: PairResult

    def __init__(self, path: str, data: PairResult, vacuum_variance: float | None = None) -> None:
        super().__init__(path, data)
        self._variance = vacuum_variance or data.vacuum_variance
        stored, factor = data.gaussian, 4 * self._variance
        self.moments = Moments(stored.mean * factor**0.5, stored.covariance * factor, stored.covariance_error * factor)

    def facts(self) -> dict[str, str]:
        data = self.data
        lines = {"Verdict": data.verdict, "Method": METHODS[data.method].title}
        if fit := data.likelihood:
            lines["Method"] += f", in dimension {data.dim} for each mode"
            lines["Fit"] = f"within {fit.bound:.2g} of the greatest log-likelihood, with {len(fit.replicas)} replicas"
        if data.labels:
            lines["Labels"] = ", ".join(f"{key} = {text}" for key, text in data.labels.items())
        lines["Pairs"] = f"{data.samples:,}, at efficiencies {data.efficiencies[0]:.4g} and {data.efficiencies[1]:.4g}"
        if alone := sum(each.samples - data.samples for each in data.inputs):
            lines["Pairs"] += f". Samples that had lost their partner, and were left out: {alone:,}"
        if data.correlation:
            lines["Correlation"] = str(data.correlation)
        return lines | {"Phases": data.phase_summary}

    def main_tables(self, detail: Detail) -> list[Table]:
        errors = significance(self.merit)
        figures: list[Row] = [
            {
                "figure": FIGURES[key].label,
                "value": measured(each),
                "entangled if": f"{LIMITS[key][1]} {LIMITS[key][0]}" if key in LIMITS else "",
                "by errors": fixed(errors[key], 1) if errors.get(key, 0) > 0 else "",
            }
            for key, each in self.merit.items()
        ]
        origin = "from ρ" if METHODS[self.data.method].fits_rho else "those of a Gaussian state"
        note = f"Negativity and purity are {origin}. The errors include what noise alone would give."
        covariance: list[Row] = [
            {"element": name, "value": measured(each)} for name, each in self._covariances().items()
        ]
        return [Table("Figures", figures, note), Table("Covariance", covariance, f"For {convention(self._variance)}.")]

    def matrix_tables(self, detail: Detail) -> list[Table]:
        if not (rho := self.data.rho):
            return []
        indices = list(self._lower_triangle())
        if not detail.all_elements:
            size = abs(rho.value) - 2 * np.nan_to_num(np.hypot(rho.error_real, rho.error_imag))
            indices = sorted(index for index in sorted(indices, key=lambda at: -size[at])[:_LARGEST] if size[index] > 0)
        rows: list[Row] = [
            {
                "element": "⟨{},{}|ρ|{},{}⟩".format(*divmod(n, self.data.dim), *divmod(m, self.data.dim)),
                "real": rounded(rho.value[n, m].real, rho.error_real[n, m]),
                "imaginary": rounded(rho.value[n, m].imag, rho.error_imag[n, m]) if n != m else "",
            }
            for n, m in indices
        ]
        note = "" if detail.all_elements else "The largest that stand out of their errors. --all-elements shows all."
        return [Table("Density matrix", rows, note, foldable=True)]

    def plots(self) -> list[Plot]:
        from qhtcli.views.two_mode.plots import plots

        return plots(self.data, self.moments, self._variance)

    def json(self) -> Json:
        data, rho, fit = self.data, self.data.rho, self.data.likelihood
        parts = rho and {"real": rho.value.real, "imag": rho.value.imag}
        return {
            "kind": data.kind,
            "method": data.method,
            "samples": data.samples,
            "verdict": data.verdict,
            "efficiencies": data.efficiencies,
            "vacuum_variance": self._variance,
            "merit": {key: estimate_cells(each) for key, each in self.merit.items()},
            "gaussian": asdict(self.moments),
            "dim": data.dim or None,
            "rho": rho and parts and parts | {"error_real": rho.error_real, "error_imag": rho.error_imag},
            "likelihood": fit and {"bound": fit.bound, "iterations": fit.iterations, "bootstrap": len(fit.replicas)},
            **({"correlation": asdict(data.correlation)} if data.correlation else {}),
            "inputs": [
                {"path": each.name, "samples": each.samples, "digest": each.digest, "provenance": each.provenance}
                for each in data.inputs
            ],
        }

    def csv_rows(self) -> Iterable[Json]:
        rho = self.data.rho
        elements = {f"rho[{n},{m}]": element(rho, n, m) for n, m in self._lower_triangle()} if rho else {}
        for kind, estimates in {"merit": self.merit, "gaussian": self._covariances(), "rho": elements}.items():
            for name, each in estimates.items():
                shared = {"kind": kind, "quantity": name, "method": self.data.method, "samples": self.data.samples}
                yield shared | estimate_cells(each)

    def quantity(self, name: str) -> Estimate | None:
        """A figure, an element of the covariance such as covariance[x1,x2], or rho[n,m]."""
        if self.data.rho and (found := named_element(self.data.rho, name)):
            return found
        return self.merit.get(name) or self._covariances().get(name)

    def quantity_names(self) -> list[str]:
        return [*self.merit, *self._covariances(), *(["rho[n,m]"] if self.data.rho else [])]

    def density_matrix(self) -> tuple[np.ndarray, str]:
        if not self.data.rho:
            raise QhtError(f"{self.path} holds no density matrix. That takes --method maxlik, and both phases varied.")
        return (
            self.data.rho.value,
            f" |n₁, n₂⟩ has the index {self.data.dim}·n₁ + n₂: QuTiP's dims are {self.data.dims}.",
        )

    def _lower_triangle(self) -> Iterator[tuple[int, int]]:
        return ((n, m) for n in range(self.data.dim**2) for m in range(n + 1))

    def _covariances(self) -> dict[str, Estimate]:
        values, errors = self.moments.covariance.tolist(), self.moments.covariance_error.tolist()
        return {
            f"covariance[{_NAMES[i]},{_NAMES[j]}]": Estimate(values[i][j], errors[i][j], quadrature_power=2)
            for i, j in combinations_with_replacement(range(4), 2)
        }

    @property
    def merit(self) -> Mapping[str, Estimate]:
        return {key: self.data.merit[key] for key in FIGURES}

    @property
    def vacuum_variance(self) -> float:
        return self._variance

    @property
    def efficiency(self) -> float:
        return float(np.sqrt(self.data.efficiencies.prod()))


def main_numbers(result: PairResult) -> str:
    """What the command says once it has written its result."""
    view = TwoModeView("", result)
    figures = aligned({name: str(cell) for name, cell in cells(view.named_merit()).items()})
    pairs = f"{result.samples:,} pairs ({result.phase_summary})"
    return f"{view.facts()['Method']}, from {pairs}.\n{result.verdict}\n{figures}"
