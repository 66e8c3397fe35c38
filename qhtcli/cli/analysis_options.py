"""The options that `reconstruct` and `optimize` share."""

import click

from qhtcli.cli.options import EFFICIENCY, Command
from qhtcli.limits import MAX_DIM

OBSERVABLE_NAMES = """
    \b
    n, x, p, a and g2 are always estimated. Other observables:
      x:phase=30deg          the mean of a quadrature
      variance:phase=30deg   its variance
      moment:2,1             a normally ordered moment, here of two creators and one annihilator
      fidelity:STATE         with a pure STATE, written as for simulate
      operator:FILE.npy      any matrix in the Fock basis
"""


def analysis_options(command: Command) -> Command:
    """Add `dim`, `observables`, `efficiency` and `phase_design`."""
    options = [
        click.option(
            "--dim",
            type=click.IntRange(0, MAX_DIM),
            metavar="D",
            help="Dimension of the density matrix; 0 gives the observables alone. Chosen from the data if left out.",
        ),
        click.option("--observable", "observables", multiple=True, metavar="NAME", help="One more; may be repeated."),
        click.option("--efficiency", type=EFFICIENCY, metavar="ETA", help="In place of the sample file's."),
        click.option(
            "--phase-design",
            type=click.Choice(["auto", "random", "fixed", "scan", "none"], case_sensitive=False),
            help="How the phases were laid out. Recognised from the data if left out.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command
