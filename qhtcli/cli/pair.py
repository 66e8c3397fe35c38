"""`qhtcli pair`."""

from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import bootstrap_options, common_options, output_options, parallel_options
from qhtcli.cli.terminal import terminal
from qhtcli.core.limits import MAX_PAIR_DIM


@click.command("pair", short_help="Estimate the state of two modes, and its entanglement.")
@click.argument("first", type=click.Path(readable=False))
@click.argument("second", type=click.Path(readable=False))
@output_options
@click.option("--method", type=str.lower, metavar="[gaussian|maxlik]", default="gaussian", show_default=True)
@click.option(
    "--dim",
    type=click.IntRange(2, MAX_PAIR_DIM),
    metavar="D",
    help="Dimension of each mode, for maxlik. Chosen from the data if left out.",
)
@bootstrap_options
@parallel_options
@common_options
def command(quiet: bool, strict: bool, **options: Any) -> None:
    """Estimate the joint state of the light on two detectors, and say whether it is entangled.

    FIRST and SECOND are sample files, each imported or extracted with its own vacuum and efficiency. Sample i of both
    was taken at the same time.

    gaussian gives the covariance matrix, Duan's sum, the steering both ways, the logarithmic negativity and the
    purity. maxlik also gives the density matrix, and takes the last two from it, so that they hold for any state.

    \b
    Examples:
      qhtcli pair alice.h5 bob.h5 -o epr.h5
      qhtcli pair alice.h5 bob.h5 --method maxlik -o photon.h5
    """
    with terminal(quiet, strict):
        api.pair(**options)
