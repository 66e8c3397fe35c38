"""`batch`: each sample file of a folder to a result and a page, redoing only what has changed."""

import inspect
import json
import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qhtcli.api.analysing import optimize, reconstruct
from qhtcli.api.arguments import FilePath, as_names, require_choice, require_positive
from qhtcli.api.caller import Caller, called_by, caller
from qhtcli.api.reporting import report
from qhtcli.api.states import fock_array
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.notices import Notice
from qhtcli.core.result import Result
from qhtcli.files.kinds import file_kind
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import write_result
from qhtcli.files.safe_write import atomic_path
from qhtcli.parallel.blas import one_thread
from qhtcli.parallel.local import LocalPool
from qhtcli.parallel.runner import local_workers
from qhtcli.version import __version__

_ANALYSES: dict[str, Any] = {"optimize": optimize, "reconstruct": reconstruct}
_SUFFIXES = (".h5", ".hdf5")
_SECONDS_PER_FILE = 1.5
"""A rough cost, most of it the page's, from which the number of workers is chosen."""


def batch(
    folder: FilePath,
    output: FilePath | None = None,
    *,
    analysis: str = "optimize",
    options: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    force: bool = False,
    strict: bool = False,
) -> list[Path]:
    """Take each sample file in a folder to NAME.h5 and NAME.html, write summary.csv, and give the results' paths.

    A file is redone only if it, the analysis or qhtcli has changed, or an output is missing. A bad file stops no other:
    when all the rest is written, a `QhtError` names each file that failed.

    Args:
        folder: where the *.h5 and *.hdf5 files are. Subfolders, hidden files and results in it are passed over.
        output: the folder for the outputs, by default `results` in `folder`.
        analysis: "optimize" or "reconstruct".
        options: the keywords to call it with.
        jobs: how many files are worked on at a time. None suits the number of files.
        force: replace outputs of another kind.
        strict: also warn of the files that are up to date, so that a rerun under --strict ends as the first run did.

    Returns:
        The paths of the results.

    Example:
        >>> os.mkdir("runs")
        >>> _ = qhtcli.simulate("vacuum", 2000, seed=1, output="runs/dark.h5")
        >>> [path.name for path in batch("runs", analysis="reconstruct", options={"dim": 0})]
        ['dark.h5']
    """
    require_choice("the analysis", analysis, _ANALYSES)
    require_positive("the number of jobs", jobs)
    options = dict(options or {})
    allowed = set(inspect.signature(_ANALYSES[analysis]).parameters) - {"samples", "sample_files", "output", "force"}
    for name in options:
        require_choice(f"an option of {analysis} in a batch", name, sorted(allowed))
    options["observables"] = as_names(options.get("observables", ()))
    data = Path(os.path.expanduser(folder)).absolute()
    if not os.fspath(folder) or not data.is_dir():
        raise QhtError(f"{os.fspath(folder)!r} is not a folder. Name the folder that holds the sample files.")
    out = Path(os.path.expanduser(output)).absolute() if output else data / "results"
    runs = [_Run.of(file, out, analysis, options) for file in _sample_files(data)]
    stale = [run for run in runs if run.record.warnings() is None]
    for run in runs if strict else ():
        caller().warn(run.record.warnings() or (), about=run.samples.name)
    failures = _redo(stale, jobs, force) if stale else {}
    results = [run.result for run in runs if run.samples.name not in failures]
    _summarise(results, out / "summary.csv", force, failures)
    if not runs:
        raise QhtError(f"{data} holds no sample file (*.h5 or *.hdf5). `qhtcli import` makes them.")
    if failures:
        lines = [f"{name}: FAILED: {cause}" for name, cause in sorted(failures.items())]
        raise QhtError("\n".join([f"{len(results)} of {len(runs)} files have a result and a page in {out}.", *lines]))
    caller().say(f"{len(stale)} analysed, {len(runs) - len(stale)} up to date. See {out / 'summary.csv'}.")
    if len(runs) > 1:
        caller().say("For one row a run, give the results to `qhtcli report` with --against and --quantity.")
    return results


class _Record:
    """A hidden note of what some outputs were made from, and of their warnings.

    It catches what comparing times would miss: other options, and a file replaced by an older one.
    """

    def __init__(self, outputs: Sequence[Path], made_from: object) -> None:
        self._outputs, self._path = outputs, outputs[0].parent / ".batch" / outputs[0].name
        self._made_from = json.dumps([made_from, __version__], sort_keys=True, default=_array_digest)

    def warnings(self) -> list[Notice] | None:
        """Those that the work gave, or None if it has yet to be done."""
        with suppress(OSError, ValueError, TypeError):
            made_from, notices = json.loads(self._path.read_text(encoding="ascii"))
            if made_from == self._made_from and all(path.exists() for path in self._outputs):
                return [Notice(**notice) for notice in notices]
        return None

    def begin(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.unlink(missing_ok=True)

    def discard(self) -> None:
        """Remove the outputs, if they are ours: without the note, files of those names are somebody else's."""
        if self._path.exists():
            for path in (*self._outputs, self._path):
                path.unlink(missing_ok=True)

    def finish(self, notices: Iterable[Notice] = ()) -> None:
        self._path.write_text(json.dumps([self._made_from, list(map(asdict, notices))]), encoding="ascii")


@dataclass(frozen=True)
class _Run:
    """One sample file, with its analysis and its outputs."""

    samples: Path
    analysis: str
    options: Mapping[str, Any]
    result: Path
    page: Path
    record: _Record

    @classmethod
    def of(cls, samples: Path, out: Path, analysis: str, options: Mapping[str, Any]) -> "_Run":
        result, page = out / samples.name, out / f"{samples.name.removesuffix('.h5')}.html"
        # An observable may name a file of its own, after its last "operator:" or "file:".
        arrays = [_fingerprint(Path(name.rpartition(":")[2])) for name in options["observables"]]
        record = _Record([result, page], [_fingerprint(samples), analysis, options, arrays])
        return cls(samples, analysis, options, result, page, record)


class _Silent(Caller):
    """Gives no warnings, since they are taken from each result."""

    def warn(self, notices: Iterable[Notice], about: str = "") -> None:
        pass


def _sample_files(folder: Path) -> list[Path]:
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in _SUFFIXES and file.name[0] != "."]
    return [file for file in files if not file.is_dir() and not _is_result(file)]


def _is_result(file: Path) -> bool:
    try:
        return file_kind(file) != "samples"
    except QhtError:  # The analysis will say what is wrong with it.
        return False


def _fingerprint(file: Path) -> list[object]:
    try:
        status = file.stat()
    except (OSError, ValueError):
        return []
    return [file.name, status.st_size, status.st_mtime_ns]


def _array_digest(value: object) -> int:
    return zlib.crc32(repr(fock_array(value).tolist()).encode())


def _redo(runs: Sequence[_Run], jobs: int | None, force: bool) -> dict[str, str]:
    """Do the runs, and give the cause of each failure by the file's name.

    The work is always done in other processes, so that even a crash costs one file only. They write nothing, and can
    be killed at any moment.
    """
    for run in runs:
        run.record.begin()
    failures = {}
    pool = LocalPool(min(len(runs), local_workers(jobs, _SECONDS_PER_FILE * len(runs))))
    with one_thread(), closing(pool), caller().progress() as progress:
        outcomes = pool.as_finished(partial(_make, pool, caller().provenance(), force), runs)
        for done, (run, outcome) in enumerate(outcomes, 1):
            try:
                caller().warn(outcome.result(), about=run.samples.name)
            except (OptionError, Warning):  # Bad options are bad for every file. A warning may be set to raise.
                raise
            except Exception as error:
                expected = isinstance(error, QhtError | OSError)
                failures[run.samples.name] = str(error) if expected else f"{type(error).__name__}: {error}"
            progress("Analysing", done, len(runs))
    return failures


def _make(pool: LocalPool, provenance: Mapping[str, Any], force: bool, run: _Run) -> Sequence[Notice]:
    check_output(run.result, "result", [run.samples], force)
    check_output(run.page, "report", [run.samples], force)
    result: Result = pool.call(partial(_silently, _ANALYSES[run.analysis], **run.options), run.samples)
    write_result(run.result, replace(result, provenance=provenance))
    page: str = pool.call(partial(_silently, report, format="html"), run.result)
    with atomic_path(run.page) as temporary:
        temporary.write_bytes(page.encode())
    run.record.finish(result.warnings)
    return result.warnings


def _silently(function: Any, *arguments: Any, **options: Any) -> Any:
    with called_by(_Silent()):
        return function(*arguments, **options)


def _summarise(results: Sequence[Path], table: Path, force: bool, failures: dict[str, str]) -> None:
    """Bring the table of all the results up to date. If that cannot be done, add it to the failures."""
    record = _Record([table], [_fingerprint(result) for result in results])
    if not results:
        record.discard()
    elif record.warnings() is None:
        record.begin()
        try:
            _silently(report, results, table, force=force)
            record.finish()
        except QhtError as error:
            failures[table.name] = str(error)
