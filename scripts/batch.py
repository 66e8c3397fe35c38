"""The steps of `make batch`: list the sample files, take one to a result and a page, and write the summary.

`list` runs before the virtual environment exists, so qhtcli is imported only where it is needed.
"""

from __future__ import annotations

import argparse
import io
import json
import os
import shlex
import sys
from contextlib import redirect_stderr
from pathlib import Path

SUFFIXES = (".h5", ".hdf5")
DONE, WARNED, SKIPPED = "done", "warned under --strict", "not a sample file"


class Product:
    """Output files, and a hidden record of what they were made from.

    The record catches what comparing times would miss: other options, and a file replaced by an older one.
    """

    def __init__(self, *files: Path, made_from: object) -> None:
        self.files, self.made_from = files, made_from
        self.record = files[0].parent / ".batch" / files[0].name

    def outcome(self) -> str | None:
        """How the work ended, or None if it has to be done."""
        try:
            made_from, outcome = json.loads(self.record.read_text())
        except (OSError, ValueError):
            return None
        whole = outcome == SKIPPED or all(file.exists() for file in self.files)
        return outcome if whole and made_from == self.made_from else None

    def begin(self) -> None:
        self.record.parent.mkdir(parents=True, exist_ok=True)
        self.record.unlink(missing_ok=True)

    def finish(self, outcome: str) -> None:
        self.record.write_text(json.dumps([self.made_from, outcome]))


def sample_files(data: Path) -> list[Path]:
    files = sorted(data.iterdir()) if data.is_dir() else []
    return [file for file in files if file.suffix.lower() in SUFFIXES and file.name[0] != "." and not file.is_dir()]


def fingerprint(file: Path) -> list[object]:
    return [file.name, file.stat().st_size, file.stat().st_mtime_ns] if file.exists() else []


def product_of(samples: Path, out: Path, analysis: str) -> Product:
    from qhtcli.version import __version__

    page = out / f"{samples.name.removesuffix('.h5')}.html"
    return Product(out / samples.name, page, made_from=[fingerprint(samples), analysis, __version__])


def run_qhtcli(*arguments: object) -> tuple[object, list[str]]:
    """The exit status and the messages of a quiet run. It shares this process, which spares importing NumPy again."""
    from qhtcli.cli.main import main

    with redirect_stderr(io.StringIO()) as messages:
        try:
            main([*map(str, arguments), "--quiet"])
        except SystemExit as end:
            return end.code, messages.getvalue().splitlines()


def tell(file: Path, lines: list[str]) -> None:
    """Print in one write, with the file's name on each line, since jobs run side by side."""
    from qhtcli.safe_text import printable

    sys.stderr.write("".join(printable(f"{file.name}: {line}") + "\n" for line in dict.fromkeys(lines)))


def is_result(file: Path) -> bool:
    from qhtcli.errors import QhtError
    from qhtcli.files.kinds import file_kind

    try:
        return file_kind(file) == "result"
    except QhtError:  # The analysis will say what is wrong with it.
        return False


def one(samples: Path, out: Path, analysis: str) -> None:
    product = product_of(samples, out, analysis)
    if product.outcome():
        return
    product.begin()
    if is_result(samples):
        product.finish(SKIPPED)
        return
    result, page = product.files
    command, *options = shlex.split(analysis)
    status, messages = run_qhtcli(command, samples, "--jobs", 1, *options, "-o", result)
    if status in (0, 3):
        page_status, page_messages = run_qhtcli("report", result, "-o", page)
        messages += page_messages
        if page_status == 0:
            product.finish(WARNED if status else DONE)
    tell(samples, messages)


def summary(data: Path, out: Path, analysis: str) -> None:
    """One table of the results that are up to date. Exits with the names of the files that are not."""
    outcomes = {file: product_of(file, out, analysis).outcome() for file in sample_files(data)}
    results = [out / file.name for file, outcome in outcomes.items() if outcome in (DONE, WARNED)]
    table = out / "summary.csv"
    product = Product(table, made_from=[fingerprint(result) for result in results])
    if not results:
        table.unlink(missing_ok=True)
    elif not product.outcome():
        product.begin()
        status, messages = run_qhtcli("report", *results, "-o", table)
        if status:
            sys.exit("\n".join(messages))
        product.finish(DONE)
    faults = {file: outcome or "FAILED" for file, outcome in outcomes.items() if outcome in (None, WARNED)}
    for file, fault in faults.items():
        tell(file, [fault])
    if faults:
        sys.exit(f"{len(faults)} of {len(outcomes)} files need attention. The summary holds {len(results)}.")
    if not results:
        sys.exit(f"Error: {data} holds no sample file (*.h5 or *.hdf5). `qhtcli import` makes them.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("--data", "--out", "--analysis"):
        parser.add_argument(option, required=True)
    parser.add_argument("step", choices=["list", "one", "summary"])
    parser.add_argument("name", nargs="?", type=lambda text: os.fsdecode(bytes.fromhex(text)))
    given = parser.parse_args()
    data = Path(os.path.expanduser(given.data)).absolute()
    out = Path(os.path.expanduser(given.out)).absolute() if given.out else data / "results"
    analysis = given.analysis.strip() or "optimize"
    try:
        if given.step == "list":
            print(*(os.fsencode(file.name).hex() for file in sample_files(data)))
        elif given.step == "one":
            one(data / given.name, out, analysis)
        elif given.data and data.is_dir():
            summary(data, out, analysis)
        else:
            sys.exit(f"Error: DATA={given.data} is not a folder. Run `make batch DATA=folder`.")
    except OSError as error:
        sys.exit(f"Error: {error.filename}: {error.strerror}. DATA must be readable, and OUT=folder writable.")


if __name__ == "__main__":
    main()
