"""`make bench`: the table of docs/reference/speed.md, in about five minutes."""

import os
import platform
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import click

from benchmarks.speed_rows import GROUPS, Bench, Row


def rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):,g}"


def line(row: Row) -> str:
    memory = f"{row.ours.megabytes:.0f}" if row.ours.megabytes else ""
    ratio = rounded(row.theirs.seconds / row.ours.seconds)
    return f"| {row.work} | {rounded(row.ours.seconds)} | {memory} | {row.baseline} | {ratio} |"


def machine() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    name = next((text.partition(":")[2].strip() for text in lines if text.startswith("model name")), platform.machine())
    libraries = ", ".join(f"{package} {version(package)}" for package in ("numpy", "scipy", "h5py"))
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}, {libraries}"


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--scale", default=1.0, help="Multiplies the sizes of the files. Below 1 the figures are rough.")
def main(groups: tuple[str, ...], scale: float) -> None:
    """Measure these groups of rows, or all of them. It needs 5 GB of disk in build/, and of memory to cache it."""
    Path("build").mkdir(exist_ok=True)
    click.echo(f"{machine()}.\n\n| Work | Seconds | Peak MB | Baseline | Ratio |\n|---|---|---|---|---|")
    for group in groups or GROUPS:
        with TemporaryDirectory(prefix="bench-", dir="build") as folder:
            for row in GROUPS[group](Bench(Path(folder), scale)):
                click.echo(line(row))


if __name__ == "__main__":
    main()
