"""`report`, `plot` and `summary`: results and samples, shown."""

import io
import json
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qhtcli.api.arguments import FilePath, one_or_more, require_choice, require_positive
from qhtcli.api.caller import caller
from qhtcli.api.data import AnySamples, HeterodyneSamples, Samples, source_of
from qhtcli.core.errors import OptionError, QhtError
from qhtcli.core.mapping import Progress, Runner, no_progress
from qhtcli.core.notices import Notice
from qhtcli.core.result import Description, Outcome
from qhtcli.files.kinds import file_kind
from qhtcli.files.output_rules import check_output
from qhtcli.files.results import read_outcome
from qhtcli.files.safe_write import atomic_path
from qhtcli.views.formats.choice import extension_warnings, format_of, formatted
from qhtcli.views.formats.json_report import json_report
from qhtcli.views.kinds import make_view
from qhtcli.views.one_mode.summary import REDO
from qhtcli.views.series import RunSeries, make_series
from qhtcli.views.style import Detail, Screen
from qhtcli.views.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from qhtcli.api.states import StateLike

Reportable = Outcome | AnySamples | FilePath


def report(
    results: Reportable | Iterable[Reportable],
    output: FilePath | None = None,
    *,
    format: str | None = None,
    against: str | None = None,
    quantity: str | Sequence[str] = (),
    compare: "StateLike | None" = None,
    vacuum_variance: float | None = None,
    figures: FilePath | None = None,
    figure_format: str | Sequence[str] = (),
    save_rho: FilePath | None = None,
    subensemble: bool = False,
    all_elements: bool = False,
    force: bool = False,
) -> str | None:
    """Write results as text, JSON, CSV or a page with plots. Samples are described, and checked for faults.

    Args:
        results: a result of any kind, `Samples`, the path of either, or a list of them.
        output: the file to write. Without one, the report is returned.
        format: "text", "json", "csv" or "html". The default is the extension of `output`, else text.
        against: the key of a label, or "name" for the number in the files' names. The report then has a row for each
            run.
        quantity: what such a series shows: one or several observables, keys of `merit`, or elements as "rho[1,1]".
        compare: a state as for `simulate`, whose exact values and fidelity are added.
        vacuum_variance: the convention for quadratures. The default is the one declared at import if 0.5 or 1, else
            0.25.
        figures: a folder to write each plot to.
        figure_format: one or several of "pdf" (the default), "svg" and "png".
        save_rho: a .npy file to save the density matrix to.
        subensemble: also show the subensemble errors.
        all_elements: show every element of ρ.
        force: replace an HDF5 file.

    Returns:
        The report, or None if it was written to `output`.

    Example:
        >>> result = qhtcli.reconstruct(qhtcli.simulate("vacuum", 2000, seed=1))
        >>> report(result, "vacuum.csv")
        >>> json.loads(report(result, format="json"))["results"][0]["samples"]
        2000
        >>> for db in (6, 3):
        ...     samples = qhtcli.simulate(f"squeezed:db={db}", 2000, seed=1)
        ...     _ = qhtcli.optimize(samples, dim=0, output=f"pump{5 * db}mW.h5")
        >>> table = report(["pump30mW.h5", "pump15mW.h5"], against="name", quantity="min_variance_db", format="csv")
        >>> [row.split(",")[:2] for row in table.splitlines()]
        [['path', 'name'], ['pump15mW.h5', '15'], ['pump30mW.h5', '30']]
    """
    items = one_or_more("results", results, Outcome, Samples, HeterodyneSamples)
    target, folder, rho_target = (None if path is None else Path(path) for path in (output, figures, save_rho))
    formats = (figure_format,) if isinstance(figure_format, str) else tuple(figure_format)
    file_format = format or format_of(target)
    rho_path = target if file_format == "npy" else rho_target
    if rho_path and len(items) > 1:
        raise OptionError(f"{rho_path} can hold one density matrix. Give one result, not {len(items)}.")
    names = [quantity] if isinstance(quantity, str) else list(quantity)
    if names and against is None:
        raise OptionError("--quantity needs --against KEY: the key of a label, or `name` for the number in the names.")
    _check_usage(target, format, folder, formats, rho_target)
    # Read every input, check every target, make everything, and only then write.
    with caller().progress() as progress:
        views, inputs = _views(items, compare, vacuum_variance, progress, alike=against is not None)
        subject = views if against is None else make_series(views, against, names)
        check = partial(check_output, kind="report", inputs=inputs, force=force)
        for path in filter(None, (target, rho_target)):
            check(path)
        rho, caveat = _rho_file(views[0]) if rho_path else (b"", "")
        screen, detail = Screen() if target else caller().screen(), Detail(subensemble, all_elements)
        content = rho if file_format == "npy" else formatted(subject, file_format, detail, screen, progress)
        drawn = _figures(folder, formats, subject, progress) if folder else {}
    for path in drawn:
        check(path)
    for file, data in (*drawn.items(), (rho_target, rho), (target, content)):
        if file:
            with atomic_path(file) as temporary:
                temporary.write_bytes(data)
    if not target:
        caller().show(content)
    elif file_format != "npy":
        caller().say(f"Wrote the report to {target}, as {file_format}.")
    if rho_path:
        caller().say(f"Wrote the density matrix to {rho_path}.{caveat}")
    if compare is not None and not all(view.compared_with for view in views):
        caller().say("--compare applies to results of one mode only. For samples, run `qhtcli reconstruct` first.")
    if drawn:
        caller().say(f"Wrote {len(drawn)} figure{'s' if len(drawn) > 1 else ''} to {folder}.")
    if file_format in ("json", "csv", "npy"):
        for remark in _remarks(subject):
            caller().say(remark)
    caller().warn(_notices(items, views) + (extension_warnings(target) if target and not format else []))
    return None if target else content.decode(screen.encoding if file_format == "text" else "utf-8")


def plot(
    result: Reportable, name: str, *, compare: "StateLike | None" = None, vacuum_variance: float | None = None
) -> "Figure":
    """One plot of the report as a matplotlib `Figure`, to adjust and save. It needs no display.

    Args:
        result: a result of any kind, `Samples`, or the path of either.
        name: as in the names of the files of --figures, such as "wigner", "noise" or "photon-numbers".
        compare: a state whose exact values are drawn too, as for `report`.
        vacuum_variance: the convention for quadratures, as for `report`.

    Returns:
        The figure, which belongs to no window.

    Example:
        >>> figure = plot(qhtcli.reconstruct(qhtcli.simulate("fock:n=1", 5000, seed=1)), "photon-numbers")
        >>> figure.savefig("photon.png")
    """
    from qhtcli.views.formats.plot_files import named_figure

    return named_figure(_only_view(result, compare, vacuum_variance), name)


def summary(
    result: Reportable, *, compare: "StateLike | None" = None, vacuum_variance: float | None = None
) -> dict[str, Any]:
    """The dictionary that the JSON report has for one result.

    Args:
        result: a result of any kind, `Samples`, or the path of either.
        compare: a state whose exact values and fidelity are added, as for `report`.
        vacuum_variance: the convention for quadratures, as for `report`.

    Returns:
        Plain JSON values, with None for what the data does not determine.

    Example:
        >>> summary(qhtcli.reconstruct(qhtcli.simulate("vacuum", 2000, seed=1), dim=3))["dim"]
        3
    """
    found = json.loads(json_report([_only_view(result, compare, vacuum_variance)]))["results"][0]
    return found | {"path": ""} if isinstance(result, Outcome | AnySamples) else found


def _check_usage(
    output: Path | None, file_format: str | None, figures: Path | None, formats: Sequence[str], save_rho: Path | None
) -> None:
    require_choice("format", file_format, (None, "text", "json", "csv", "html"))
    for figure_format in formats:
        require_choice("figure_format", figure_format, ("pdf", "svg", "png"))
    if output and not file_format and output.suffix.lower() in (".png", ".pdf", ".svg"):
        raise OptionError(f"{output}: -o writes no image. For the plots, use --figures DIR and --figure-format.")
    if formats and not figures:
        raise OptionError("--figure-format needs --figures DIR.")
    if output and save_rho and os.path.realpath(output) == os.path.realpath(save_rho):
        raise OptionError(f"-o and --save-rho both name {output}. Give each a file of its own.")


def _only_view(result: Reportable, compare: "StateLike | None", vacuum_variance: float | None) -> View:
    items = one_or_more("result", result, Outcome, Samples, HeterodyneSamples)
    if len(items) > 1:
        raise OptionError(f"give one result, not {len(items)}.")
    return _views(items, compare, vacuum_variance, no_progress)[0][0]


def _views(
    items: Sequence[Outcome | AnySamples | str],
    compare: "StateLike | None",
    variance: float | None,
    progress: Progress,
    alike: bool = False,
) -> tuple[list[View], list[str]]:
    """The views of a report, and the paths of all the files that they were made from.

    With `alike`, files that ask for different conventions all get the stored one, so that their numbers compare.
    """
    require_positive("the vacuum variance", variance)
    inputs = [item for item in items if isinstance(item, str)]
    contents = [_data(item, progress) for item in items]
    if alike and variance is None and len({getattr(data, "vacuum_variance", 0.25) for data in contents}) > 1:
        variance = 0.25
        caller().say("The runs differ in their conventions, and are all shown for a vacuum variance of 0.25.")
    views = [make_view(_name(item), data, variance) for item, data in zip(items, contents, strict=True)]
    if compare is None:
        return views, inputs
    from qhtcli.api.states import read_state

    state, name, files = read_state(compare)
    return [view.compared(name, state) for view in views], inputs + files


def _name(item: Outcome | AnySamples | str) -> str:
    """What heads an item in a report, and begins the names of its figures."""
    return item if isinstance(item, str) else type(item).__name__.lower()


def _data(item: Outcome | AnySamples | str, progress: Progress) -> Outcome | Description:
    if isinstance(item, Outcome):
        return item
    if isinstance(item, str) and (kind := file_kind(item)) != "samples":
        return read_outcome(item, kind)
    source = source_of(item)
    if source.info.heterodyne:
        from qhtcli.heterodyne.analysis import describe
    else:
        from qhtcli.homodyne.description import describe

    return describe([source], Runner(progress=progress))


def _figures(
    folder: Path, formats: Sequence[str], subject: list[View] | RunSeries, progress: Progress
) -> dict[Path, bytes]:
    from qhtcli.views.formats.plot_files import figure_files

    if folder.exists() and not folder.is_dir():
        raise QhtError(f"{folder} is a file. Give --figures the name of a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return {folder / name: content for name, content in figure_files(subject, formats or ("pdf",), progress).items()}


def _rho_file(view: View) -> tuple[bytes, str]:
    """ρ as a .npy file of complex numbers, with [n, m] = ⟨n|ρ|m⟩, and what its user must know."""
    rho, caveat = view.density_matrix()
    stream = io.BytesIO()
    np.save(stream, rho)
    return stream.getvalue(), caveat


def _remarks(subject: list[View] | RunSeries) -> list[str]:
    """What text and page say in words, for the formats that hold only numbers."""
    if isinstance(subject, RunSeries):
        axis = subject.axis
        return subject.remarks + ([f"The values of {axis.key} are in {axis.unit}."] if axis.unit else [])
    return [f"{view.path}: {REDO}" for view in subject if view.to_redo]


def _notices(items: Sequence[Outcome | AnySamples | str], views: list[View]) -> list[Notice]:
    """Each warning of the files once, named if there are several. A `Result` gave its own when it was made."""
    paths: dict[Notice, dict[str, None]] = {}
    for item, view in zip(items, views, strict=True):
        for notice in () if isinstance(item, Outcome) else view.warnings:
            paths.setdefault(notice, {})[view.path] = None
    if len(views) == 1:
        return list(paths)
    return [Notice(notice.code, f"{', '.join(names)}: {notice.message}") for notice, names in paths.items()]
