"""`qhtcli reconstruct`."""

from typing import Any

import click

from qhtcli import api
from qhtcli.cli.options import (
    OBSERVABLE_NAMES,
    analysis_options,
    bootstrap_options,
    common_options,
    output_options,
    parallel_options,
)
from qhtcli.cli.terminal import terminal

_HELP = f"""Estimate the density matrix and observables, with standard errors. Several SAMPLES are one data set.

    Kernels give unbiased values, which `optimize` can improve. Maximum likelihood gives a physical state with its
    Wigner function, and works at any efficiency. For squeezed light, gaussian needs only three phases. Every method
    gives the squeezing in dB.
{OBSERVABLE_NAMES}
    \b
    Examples:
      qhtcli reconstruct cat.h5 --observable variance:phase=90deg -o result.h5
      qhtcli reconstruct cat.h5 --method maxlik --dim 20 -o fit.h5
      qhtcli reconstruct squeezed.h5 --method gaussian --efficiency 0.9 --efficiency-error 0.02 -o fit.h5
    """


@click.command("reconstruct", help=_HELP, short_help="Estimate the density matrix and observables.")
@click.argument("samples", nargs=-1, required=True, type=click.Path(readable=False))
@output_options
@analysis_options
@click.option(
    "--method",
    type=str.lower,  # The API holds the name against its table of methods, which --help would have to wait for.
    metavar="[kernel|maxlik|gaussian]",
    default="kernel",
    show_default=True,
)
@bootstrap_options
@parallel_options
@common_options
def command(samples: tuple[str, ...], phase_design: str | None, quiet: bool, strict: bool, **options: Any) -> None:
    with terminal(quiet, strict):
        api.reconstruct(samples, phase_design=phase_design or "auto", **options)
