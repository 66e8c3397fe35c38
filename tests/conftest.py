"""Fixtures for running the command."""

import pytest

from tests.helpers import invoke


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run `qhtcli ARGS` in this process, in a temporary current folder. An exception that escapes fails the test."""
    monkeypatch.chdir(tmp_path)
    return invoke


@pytest.fixture
def draft_plots(monkeypatch):
    """Plots are drawn and saved, but coarsely and without arranging their margins, which is most of their cost."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def draft(figure, *args, **options):
        figure.set_layout_engine(None)
        save(figure, *args, **options | {"dpi": 20})

    monkeypatch.setattr(Figure, "savefig", draft)
