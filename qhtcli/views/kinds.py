"""Which view shows which kind of file, and how an outcome shows itself in Python."""

from importlib import import_module

from qhtcli.core.result import Description, Outcome, Result
from qhtcli.views.markup import tag
from qhtcli.views.quantity import aligned
from qhtcli.views.view import View

_VIEWS = {
    "samples": ("one_mode.view", "OneModeView"),
    "result": ("one_mode.view", "OneModeView"),
    "heterodyne": ("heterodyne.view", "HeterodyneView"),
    "two-mode": ("two_mode.view", "TwoModeView"),
    "spectrum": ("spectra.spectrum", "SpectrumView"),
    "fit": ("spectra.fit", "FitView"),
}
"""For each kind, the module of views/ that holds its view, and the view's name there."""


def make_view(path: str, data: Outcome | Description, vacuum_variance: float | None = None) -> View:
    """The view of `data`, with quadratures for `vacuum_variance` or in the convention that the data asks for."""
    module, name = _VIEWS["heterodyne" if isinstance(data, Result | Description) and data.shots else data.kind]
    return getattr(import_module(f"qhtcli.views.{module}"), name)(path, data, vacuum_variance)


def summary_text(outcome: Outcome) -> str:
    """An outcome in some twenty lines, for `repr`."""
    return f"qhtcli {outcome.kind}\n" + aligned(
        {key: str(cell) for key, cell in make_view("", outcome).glance().items()}
    )


def summary_html(outcome: Outcome) -> str:
    """The same lines as a table, for a notebook."""
    left, lines = "text-align: left", make_view("", outcome).glance().items()
    return str(
        tag("table", (tag("tr", tag("th", key, style=left), tag("td", str(cell), style=left)) for key, cell in lines))
    )
