"""`qhtcli simulate`."""

from typing import Any

import click
from click.core import ParameterSource

from qhtcli import api
from qhtcli.cli.options import (
    COUNT,
    EFFICIENCY,
    Number,
    common_options,
    heterodyne_options,
    label_option,
    output_options,
    parallel_options,
)
from qhtcli.cli.terminal import terminal
from qhtcli.core.limits import MAX_PHASES

_PHASE_COUNT = Number(
    "phases",
    f"'random' or a whole number from 1 to {MAX_PHASES}",
    lambda count: count.is_integer() and 1 <= count <= MAX_PHASES,
    int,
)


def _phases(context: click.Context, parameter: click.Parameter, text: str) -> Any:
    return "random" if text.lower() == "random" else _PHASE_COUNT.convert(text, parameter, context)


@click.command("simulate", short_help="Draw samples of a known state.")
@click.argument("state")
@output_options
@click.option("--partner", type=click.Path(readable=False), metavar="FILE", help="For the second mode of epr or split.")
@click.option("-n", "--samples", type=COUNT, default=100_000, show_default=True, metavar="N", help="Samples in all.")
@click.option(
    "--phases",
    default="random",
    show_default=True,
    callback=_phases,
    metavar="random|P",
    help="Random phases in [0, pi), or the P phases j*pi/P in turn.",
)
@click.option(
    "--plan", type=click.Path(readable=False), metavar="FILE", help="From `qhtcli plan`, in place of -n and --phases."
)
@click.option("--efficiency", type=EFFICIENCY, default=1.0, show_default=True, metavar="ETA", help="Of the detector.")
@heterodyne_options
@click.option("--seed", type=click.IntRange(min=0), metavar="S", help="Drawn if left out, and recorded either way.")
@label_option
@parallel_options
@common_options
def command(quiet: bool, strict: bool, **options: Any) -> None:
    """Draw homodyne samples of STATE from its exact distribution, for a vacuum variance of 1/4.

    With --heterodyne they are complex shots from its Q function, for which the vacuum has a mean square of 1.

    \b
    STATE is one of:
      vacuum
      coherent:alpha=1+0.5j
      squeezed:nbar=4,angle=90deg   or r= or db=; alpha= displaces it
      fock:n=1
      cat:alpha=1.73,parity=even    or parity=odd
      thermal:nbar=2
      file:rho.npy                  a ket or a density matrix

    Any STATE takes loss=0.15, the share of the light that is lost, and phase_noise=2deg, a root mean square: as in
    squeezed:db=10,loss=0.1.

    \b
    Two modes go to -o and --partner, and --phases P runs through all pairs of P phases. They take loss= alone:
      epr:db=6                      a two-mode squeezed vacuum; or r= or nbar=
      split:n=1                     a Fock state after an even beam splitter

    \b
    Examples:
      qhtcli simulate epr:db=6,loss=0.1 --phases 4 -o alice.h5 --partner bob.h5
      qhtcli simulate cat:alpha=1.73 -n 1e6 --phases 24 --efficiency 0.9 -o cat.h5
    """
    context = click.get_current_context()
    if options["plan"] is not None:
        for name in ("samples", "phases"):
            if context.get_parameter_source(name) is ParameterSource.DEFAULT:
                del options[name]
        if options.keys() & {"samples", "phases"}:
            raise click.UsageError("--plan gives the phases and the samples at each. Leave out -n and --phases.")
    with terminal(quiet, strict):
        api.simulate(**options)
