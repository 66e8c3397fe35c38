"""Options and types of values that several subcommands share."""

import math
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any, TypeVar

import click

from qhtcli.core.limits import MAX_BOOTSTRAP, MAX_DIM, MAX_JOBS, MAX_SAMPLES

ARGUMENTS = "qhtcli.arguments"
"""The key of the command line in click's `Context.meta`."""

Command = TypeVar("Command", bound=Callable[..., Any])


class Number(click.ParamType):
    """A finite number that meets a requirement. click's own ranges let `nan` through."""

    def __init__(self, name: str, requirement: str, accepts: Callable[[float], bool], kind: type = float) -> None:
        self.name, self.requirement, self.accepts, self.kind = name, requirement, accepts, kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            number = float(value)
        except ValueError:
            number = math.nan
        if not (math.isfinite(number) and self.accepts(number)):
            self.fail(f"{value!r} is not {self.requirement}.", param, ctx)
        return self.kind(number)


COUNT = Number(
    "count",
    f"a whole number from 1 to {MAX_SAMPLES:.0e}, such as 5000 or 1e6",
    lambda count: count.is_integer() and 1 <= count <= MAX_SAMPLES,
    int,
)
EFFICIENCY = Number("efficiency", "an efficiency above 0 and at most 1, such as 0.85", lambda eta: 0 < eta <= 1)
POSITIVE = Number("number", "a positive number", lambda number: number > 0)


def option_group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator. The help lists them in this order."""
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def common_options(command: Command) -> Command:
    """Add `quiet` and `strict`."""
    quiet = click.option("-q", "--quiet", is_flag=True, help="Print nothing but results, warnings and errors.")
    strict = click.option("--strict", is_flag=True, help="Exit with status 3 if there are warnings.")
    return quiet(strict(command))


def output_options(command: Command) -> Command:
    """Add `output` and `force`."""
    path = click.Path(path_type=Path, readable=False)
    output = click.option("-o", "--output", type=path, required=True, metavar="FILE", help="The file to write.")
    force = click.option("--force", is_flag=True, help="Replace an existing file of another kind, but never an input.")
    return output(force(command))


def _labels(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise click.BadParameter(f"{text!r} is not of the form KEY=VALUE, such as pump=20mW.")
        if labels.setdefault(key, value) != value:
            raise click.BadParameter(f"{key} is given twice, as {labels[key]} and as {value}.")
    return labels


label_option = click.option(
    "--label",
    "labels",
    multiple=True,
    callback=_labels,
    metavar="KEY=VALUE",
    help="Such as pump=20mW, for `report --against pump`. May be repeated.",
)
"""Adds `labels`, a dictionary."""

efficiency_error_option = click.option(
    "--efficiency-error",
    type=Number("error", "a standard error from 0 to below 1, such as 0.02", lambda error: 0 <= error < 1),
    metavar="E",
    help="The standard error of the efficiency, which is carried into every error bar.",
)
"""Adds `efficiency_error`, which is None if left out."""


def heterodyne_options(command: Command) -> Command:
    """Add `heterodyne` and `noise_photons`."""
    flag = click.option("--heterodyne", is_flag=True, help="Each sample is a shot of both quadratures, I + iQ.")
    noise = click.option(
        "--noise-photons",
        type=Number("photons", "a number of 0 or more, such as 4.8", lambda photons: photons >= 0),
        metavar="N",
        help="What a heterodyne detector adds: the same as --efficiency 1/(1 + N).",
    )
    return flag(noise(command))


jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(1, MAX_JOBS),
    metavar="J",
    help="Processes to use. The default suits the size of the job; the numbers do not depend on it.",
)


def parallel_options(command: Command) -> Command:
    """Add `jobs` and `scheduler`."""
    scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    return jobs_option(scheduler(command))


OBSERVABLE_NAMES = """
    \b
    n, x, p, a and g2 are always estimated. Other observables:
      x:phase=30deg          the mean of a quadrature
      variance:phase=30deg   its variance
      moment:2,1             a normally ordered moment, here of two creators and one annihilator
      fidelity:STATE         with a pure STATE, written as for simulate
      parity                 the photon-number parity; parity:alpha=0.4j is that about alpha
      operator:FILE.npy      any matrix in the Fock basis
"""


def bootstrap_options(command: Command) -> Command:
    """Add `bootstrap` and `seed`."""
    bootstrap = click.option(
        "--bootstrap",
        type=click.IntRange(0, MAX_BOOTSTRAP),
        metavar="B",
        help="Replicas for the errors of maxlik; 0 gives no errors. The default suits the dimension.",
    )
    seed = click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, metavar="S", help="Of the bootstrap.")
    return bootstrap(seed(command))


def analysis_options(command: Command) -> Command:
    """Add `dim`, `observables`, `efficiency`, `efficiency_error` and `phase_design`."""
    options = [
        click.option(
            "--dim",
            type=click.IntRange(0, MAX_DIM),
            metavar="D",
            help="Dimension of the density matrix; 0 gives the observables alone. Chosen from the data if left out.",
        ),
        click.option("--observable", "observables", multiple=True, metavar="NAME", help="One more; may be repeated."),
        click.option("--efficiency", type=EFFICIENCY, metavar="ETA", help="In place of the sample file's."),
        efficiency_error_option,
        click.option(
            "--phase-design",
            type=click.Choice(["auto", "random", "fixed", "scan", "none"], case_sensitive=False),
            help="How the phases were laid out. Recognised from the data if left out.",
        ),
    ]
    return option_group(*options)(command)
