"""`make paper`: the nine figures and the noise ratios of D'Ariano and Paris, from the package's own estimator."""

from pathlib import Path

import click
import matplotlib as mpl
from matplotlib.figure import Figure

from benchmarks.paper_exact import closing_values, figure_1, figure_3, figure_4, figure_5, ratio_table
from benchmarks.paper_simulated import figure_2, figure_6, figure_7, figure_8, figure_9
from qhtcli.parallel.blas import one_thread

FIGURES = (figure_1, figure_2, figure_3, figure_4, figure_5, figure_6, figure_7, figure_8, figure_9)
"""Each draws on a figure, and its docstring is the title."""


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path), default="build/paper")
def main(folder: Path) -> None:
    """Draw the figures into FOLDER, and print the ratios. The manual's copies are in docs/images/paper."""
    folder.mkdir(parents=True, exist_ok=True)
    with one_thread(), mpl.rc_context({"font.size": 9, "axes.titlesize": 9}):
        for number, draw in enumerate(FIGURES, start=1):
            figure = Figure(figsize=(9, 3), layout="constrained")
            draw(figure)
            figure.suptitle(f"Figure {number}. {draw.__doc__}")
            figure.savefig(folder / f"figure-{number}.png", dpi=100)
        click.echo("\n".join([*ratio_table(), "", *closing_values(), f"The figures are in {folder}."]))


if __name__ == "__main__":
    main()
