"""Excel workbooks. A sheet is written out as text, and then read by the rules for titles, headers and gaps there."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.notices import Notice
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import has_angle
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.layout import choose_columns
from qhtcli.lab.tables.sheet_cells import SheetCells
from qhtcli.lab.tables.table import LEAST_ROWS, PREVIEW, Column, LabTable, Series, SeriesTable, listing, lookup_column
from qhtcli.lab.tables.text.tables import TextTable, text_table

_LEAST_ROWS = 0.25
"""A sheet with less than this share of the fullest one's first numbers holds settings or notes, and no samples."""


def is_workbook(file: InputFile) -> bool:
    try:
        with zipfile.ZipFile(file.path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def workbook_table(file: InputFile, options: ReadOptions) -> tuple[LabTable, ReadOptions]:
    """The one sheet of samples, the sheet that an option names as in `Run2!x`, or all if they are named by angles."""
    import openpyxl

    with _excel_errors(file):
        # As a stream, since openpyxl would judge a path by its extension.
        stream = file.resources.enter_context(file.path.open("rb"))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        file.resources.callback(book.close)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        numbers = {title: _count_numbers(SheetCells(sheet, False)) for title, sheet in sheets.items()}
        with zipfile.ZipFile(file.path) as archive:  # openpyxl takes this flag for set where the file has none.
            is_stale = bool(re.search(rb"fullCalcOnLoad=.(?:1|true)", archive.read("xl/workbook.xml")))
    named, options = _named_sheet(file, list(sheets), options)
    titles = [named] if named else [t for t in sheets if numbers[t] >= _LEAST_ROWS * max(numbers.values())]
    if len(titles) == 1:
        return _sheet_table(file, SheetCells(sheets[titles[0]], is_stale), options), options
    if titles and (options.phases or all(map(has_angle, titles))):
        titles = [title for title in sheets if title in titles or has_angle(title)]
        series = [_sheet_series(file, SheetCells(sheets[title], is_stale), options) for title in titles]
        return SeriesTable(str(file), "Excel, each sheet read as a column", series), replace(options, x_column=None)
    raise QhtError(
        f"{file} has the sheets {listing(titles)}. Choose one, as in {options.x_option} '{''.join(titles[:1])}!', "
        "with the column after the ! if need be."
    )


@contextmanager
def _excel_errors(file: InputFile) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions that it leaves out.
        try:
            yield
        except Exception as error:  # A damaged file can raise nearly anything.
            raise QhtError(
                f"{file} is not an Excel workbook that can be read ({error or type(error).__name__}). "
                "Copy it again, or save the sheet as CSV."
            ) from error


def _count_numbers(sheet: SheetCells) -> int:
    """How many of the first rows hold a number, or a formula that may give one."""
    with closing(sheet.rows()) as rows:
        texts = [cells.values() for _, cells in islice(rows, PREVIEW)]
    return sum(any(re.match(r"\s*[-+]?\.?\d|$", text) for text in row) for row in texts)


def _named_sheet(file: InputFile, titles: list[str], options: ReadOptions) -> tuple[str | None, ReadOptions]:
    """The sheet before the ! in the options' columns, and the options without it."""
    wanted = {name.rpartition("!")[0].strip("'") for name in options.column_names if "!" in name}
    if len(wanted) > 1:
        raise QhtError(f"{file}: the columns must be on one sheet. Phases on another can be given with --phase-file.")
    sheet = next(iter(wanted), None)
    if sheet is not None and sheet not in titles:
        raise QhtError(f'{file} has no sheet "{sheet}": its sheets are {listing(titles)}.')

    def column(name: str | None) -> str | None:
        return (name or "").rpartition("!")[2] or None

    return sheet, replace(
        options,
        x_column=column(options.x_column),
        phase_column=column(options.phase_column),
        signal_column=column(options.signal_column),
        monitors={kind: column(name) or "" for kind, name in options.monitors.items()},
    )


def _sheet_table(file: InputFile, sheet: SheetCells, options: ReadOptions) -> LabTable:
    def lines() -> Iterator[str]:
        with _excel_errors(file):
            yield from sheet.lines()

    text = file.rewritten(lines(), f"Excel, sheet {sheet.title}")
    text = replace(text, form=f"{text.form} with its hidden rows") if sheet.hidden else text
    try:
        table = text_table(text, options)
    except QhtError:
        _refuse_uncalculated(file, sheet, None, options)
        raise
    _refuse_uncalculated(file, sheet, table, options)
    if hidden := [row for row in sheet.hidden if row > len(table.header)]:
        message = (
            f"{file}, sheet {sheet.title}: {len(hidden):,} rows, from row {hidden[0]} on, are hidden by a filter or by "
            "hand, and were read with the others. To leave them out, copy the visible rows to a new workbook."
        )
        file.notices.append(Notice("hidden-rows", message))
    return table


def _refuse_uncalculated(file: InputFile, sheet: SheetCells, table: LabTable | None, options: ReadOptions) -> None:
    """Stop at formulas without a value, unless they stand in a title. Those of a spare column stop only its reader."""
    from openpyxl.utils import get_column_letter

    header = max((n for n, line in enumerate(table.header if table else (), 1) if line.strip()), default=0)
    for column, rows in sheet.uncalculated().items():
        if not (rows := [row for row in rows if row >= header]):
            continue
        error = QhtError(
            f"{file}, sheet {sheet.title}: the formulas in column {get_column_letter(column + 1)}, from row "
            f"{min(rows)} on, were never calculated, so the file holds no values for them. Open it in a spreadsheet "
            "and save it. In LibreOffice, press Ctrl+Shift+F9 first to calculate."
        )
        if not isinstance(table, TextTable) or not _is_spare(table, column, len(rows), options):
            raise error
        table.refusals[column] = error


def _is_spare(table: LabTable, index: int, formulas: int, options: ReadOptions) -> bool:
    """Whether the choice of the quadratures and their phases stays the same, whatever a column's `formulas` give."""
    if index >= len(table.columns):
        return True
    column, x_name = table.columns[index], options.x_column or options.signal_column
    if x_name and (x := lookup_column(table, x_name)) is not None:
        return x != index
    if column.meaning.role in ("x", "phase", "counter"):
        return column.meaning.role != "x"
    has_x = any(one.meaning.role == "x" for one in table.columns) and not options.phases
    return has_x or max(formulas, np.isfinite(table.preview(index)).sum()) < LEAST_ROWS <= len(table.preview(0))


def _sheet_series(file: InputFile, sheet: SheetCells, options: ReadOptions) -> Series:
    """The quadratures of one sheet, labelled by its title."""
    options = replace(options, phases=None, phase_averaged=True)
    table = _sheet_table(file, sheet, options)
    columns = choose_columns(table, options, None, lambda: None).x
    spool = file.spool()
    for blocks in table.read_in_turn(columns):
        for block in blocks:
            spool.append(0, block)
    return Series(Column(sheet.title, table.columns[columns[0]].meaning.unit), spool.size(0), partial(spool.read, 0))
