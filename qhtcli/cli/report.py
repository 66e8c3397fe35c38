"""`qhtcli report`: show results and sample files."""

import os
from pathlib import Path
from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import Number, common_options
from qhtcli.cli.terminal import terminal

VACUUM_VARIANCE = Number(
    "variance", "a vacuum variance such as 0.25, 0.5 or 1", lambda variance: 1e-50 <= variance <= 1e50
)
_PATH = click.Path(path_type=Path, readable=False)


class _ReportCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Take `--quantity n g2` for two quantities. The list ends at an option, or at what looks like a file."""
        words: list[str] = []
        for word in args:
            is_name = not (word.startswith("-") or word.endswith((".h5", ".hdf5")) or os.path.isfile(word))
            words += ["--quantity", word] if is_name and words[-2:-1] == ["--quantity"] else [word]
        return super().parse_args(ctx, words)


@click.command("report", cls=_ReportCommand)
@click.argument("paths", metavar="RESULT...", nargs=-1, required=True, type=click.Path(readable=False))
@click.option(
    "--format",
    type=click.Choice(["text", "json", "csv", "html"], case_sensitive=False),
    help="The default is the extension of -o, else text.",
)
@click.option("-o", "--output", type=_PATH, metavar="FILE", help="Write here, and not to standard output.")
@click.option(
    "--against",
    metavar="KEY",
    help="A series, with a row for each result: against this --label, or with `name` the number in the file names.",
)
@click.option(
    "--quantity",
    metavar="NAME",
    multiple=True,
    help="What a series shows: an observable, rho[n,m], or a figure of merit by its JSON key, such as "
    "min_variance_db or wigner_origin. May be repeated.",
)
@click.option("--compare", metavar="STATE", help="Show the exact values of this state, and the fidelity to it.")
@click.option(
    "--vacuum-variance",
    type=VACUUM_VARIANCE,
    metavar="V",
    help="Convention for quadratures. The default is the one declared at import if 0.5 or 1, else 0.25.",
)
@click.option("--figures", type=_PATH, metavar="DIR", help="Also write each plot to this folder.")
@click.option(
    "--figure-format",
    type=click.Choice(["pdf", "svg", "png"], case_sensitive=False),
    multiple=True,
    help="Of the files of --figures; pdf by default. May be repeated.",
)
@click.option(
    "--save-rho", type=_PATH, metavar="FILE", help="Also save the density matrix as .npy. -o rho.npy saves it alone."
)
@click.option("--subensemble", is_flag=True, help="Show the subensemble error beside each standard error.")
@click.option("--all-elements", is_flag=True, help="List every element of the density matrix, not just the large ones.")
@click.option("--force", is_flag=True, help="Replace an existing HDF5 file, but never an input.")
@common_options
def command(paths: tuple[str, ...], output: Path | None, quiet: bool, strict: bool, **options: Any) -> None:
    """Show results as text, JSON, CSV or a page with plots.

    Several results are shown side by side. Given a sample file, describe the data and check it for faults.

    \b
    Examples:
      qhtcli report best.h5
      qhtcli report best.h5 --compare coherent:alpha=1+0.5j --vacuum-variance 0.5
      qhtcli report fit.h5 -o page.html --figures plots --save-rho rho.npy
      qhtcli report results/*.h5 -o summary.csv
      qhtcli report results/*.h5 --against pump --quantity min_variance_db --figures plots
    """
    with terminal(quiet, strict):
        api.report(paths, None if str(output) == "-" else output, **options)
