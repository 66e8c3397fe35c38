"""`make bench`: speed and memory beside their baselines, as a Markdown table. The manual gives the method."""

import os
import platform
from importlib.metadata import version
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import click

from benchmarks.speed_rows import GROUPS, Row
from benchmarks.timing import Bench

MEMORY_LIMIT = 300
"""Megabytes."""


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def duration(seconds: float) -> str:
    size, unit = next((pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= pair[0]), (1e-9, "ns"))
    return f"{rounded(seconds / size)} {unit}"


def cells(row: Row) -> tuple[str, str, str, str, bool]:
    """Our cost, the baseline's, the comparison, the goal, and whether the median meets it."""
    ours, theirs, goal = median(row.ours), median(row.theirs), row.goal or 0
    if row.scale == "memory":
        met = ours - theirs < goal and ours < MEMORY_LIMIT
        return f"{ours:.0f} MB", f"{theirs:.0f} MB", f"{ours - theirs:+.0f} MB", f"+{goal} MB, {MEMORY_LIMIT} MB", met
    faster = row.scale == "faster"
    ratios = [b / a if faster else a / b for a, b in zip(row.ours, row.theirs, strict=True)]
    ratio, words = median(ratios), "faster" if faster else "as long"
    comparison = f"{rounded(ratio)}× {words} ({rounded(min(ratios))} to {rounded(max(ratios))})"
    return duration(ours), duration(theirs), comparison, f"{goal}×", ratio >= goal if faster else 0 < ratio <= goal


def line(row: Row) -> str:
    ours, theirs, comparison, goal, met = cells(row)
    verdict = f"{goal}: {'met' if met else 'missed'}" if row.goal else ""
    return f"| {row.work} | {ours} | {row.beside}: {theirs} | {comparison} | {verdict} |"


def machine() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    name = next((text.partition(":")[2].strip() for text in lines if text.startswith("model name")), platform.machine())
    libraries = ", ".join(f"{package} {version(package)}" for package in ("numpy", "scipy", "h5py"))
    return f"{name}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}, {libraries}"


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--quick", is_flag=True, help="A rough look: 10⁶ and 10⁷ samples, once.")
@click.option("--repeats", type=click.IntRange(min=1), help="5, or 1 with --quick.")
@click.option("--data", type=click.Path(path_type=Path), help="Keep the sample files here between runs.")
@click.option("--piquasso", type=click.Path(path_type=Path), help="A Python that has Piquasso, to save installing it.")
def main(groups: tuple[str, ...], quick: bool, repeats: int | None, data: Path | None, piquasso: Path | None) -> None:
    """Measure these groups of rows, or all of them. The full run needs 10 GB of disk, and of memory to cache it."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # As the product has it, for the baselines too.
    parent = data or Path("build")
    parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="bench-", dir=parent) as scratch:
        sizes = (10**6, 10**7) if quick else (10**7, 10**8)
        bench = Bench(data or Path(scratch), sizes, repeats or (1 if quick else 5), piquasso)
        click.echo(f"{machine()}. Medians of {bench.repeats}, with the range.\n")
        click.echo("| Work | Cost | Beside | Ratio | Goal |\n|---|---|---|---|---|")
        for group in groups or GROUPS:
            for row in GROUPS[group](bench):
                click.echo(line(row))


if __name__ == "__main__":
    main()
