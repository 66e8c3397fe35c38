"""`qhtcli batch`."""

import shlex
from typing import Any

import click
from click.core import ParameterSource

from qhtcli import api
from qhtcli.cli import optimize, reconstruct
from qhtcli.cli.options import common_options
from qhtcli.cli.terminal import terminal
from qhtcli.core.limits import MAX_JOBS

_ANALYSES = {"optimize": optimize.command, "reconstruct": reconstruct.command}


@click.command("batch", short_help="Take each sample file in a folder to a result and a page.")
@click.argument("folder", type=click.Path(readable=False))
@click.argument("words", nargs=-1, metavar="[-- SUBCOMMAND OPTION...]")
@click.option("-o", "--output", type=click.Path(readable=False), metavar="FOLDER", help="[default: FOLDER/results]")
@click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, MAX_JOBS),
    metavar="J",
    help="Files to work on at a time. The default suits their number and the machine.",
)
@click.option("--force", is_flag=True, help="Replace existing files of another kind, but never an input.")
@common_options
def command(
    folder: str, words: tuple[str, ...], output: str | None, jobs: int | None, force: bool, quiet: bool, strict: bool
) -> None:
    """Take each sample file in FOLDER to a result and a page, and write summary.csv for them all.

    SUBCOMMAND is optimize, the default, or reconstruct, with its options. A file is redone only if it or the options
    have changed. A bad file stops no other: it is named at the end, and the exit status is 1.

    \b
    Examples:
      qhtcli batch runs
      qhtcli batch runs -o fits --jobs 4 -- reconstruct --method maxlik --dim 12
    """
    analysis, options = _parse_analysis(words)
    force, quiet, strict = (
        options.pop(flag, given) for flag, given in {"force": force, "quiet": quiet, "strict": strict}.items()
    )
    with terminal(quiet, strict):
        api.batch(folder, output, analysis=analysis, options=options, jobs=jobs, force=force, strict=strict)


def _parse_analysis(words: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
    """The subcommand, and the options that were typed for it, as keywords. They may come as one quoted word."""
    try:
        name, *arguments = (shlex.split(words[0]) if len(words) == 1 else words) or ["optimize"]
    except ValueError as error:
        raise click.UsageError(f"cannot split {words[0]!r} into words: {error}.") from None
    if name not in _ANALYSES:
        raise click.UsageError(f"after one FOLDER and --, write optimize or reconstruct, not {name!r}.")
    context = _ANALYSES[name].make_context(f"qhtcli {name}", ["SAMPLES", "-o", "RESULT", *arguments])
    typed = {
        key: value
        for key, value in context.params.items()
        if context.get_parameter_source(key) is ParameterSource.COMMANDLINE
    }
    inputs = typed.pop("inputs" if name == "optimize" else "samples")
    if len(inputs) > 1 or str(typed.pop("output")) != "RESULT" or "moved" in typed:
        raise click.UsageError(f"batch names the files itself. Give only options after {name}, and -o before --.")
    return name, typed
