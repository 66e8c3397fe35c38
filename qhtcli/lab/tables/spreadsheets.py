"""Excel workbooks. A sheet is written out as text, and then read by the rules for titles, headers and gaps there."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from qhtcli.core.errors import QhtError
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.names import has_angle
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.tables.layout import choose_columns
from qhtcli.lab.tables.table import PREVIEW, Column, LabTable, Series, SeriesTable, listing
from qhtcli.lab.tables.text.tables import text_table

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
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut rows off.
        numbers = {title: _count_numbers(sheet) for title, sheet in sheets.items()}
    named, options = _named_sheet(file, list(sheets), options)
    titles = [named] if named else [t for t in sheets if numbers[t] >= _LEAST_ROWS * max(numbers.values())]
    if len(titles) == 1:
        return _sheet_table(file, sheets[titles[0]], options), options
    if titles and (options.phases or all(map(has_angle, titles))):
        titles = [title for title in sheets if title in titles or has_angle(title)]
        series = [_sheet_series(file, sheets[title], options) for title in titles]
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


def _count_numbers(sheet: Any) -> int:
    rows = islice(sheet.iter_rows(values_only=True), PREVIEW)
    return sum(any(re.match(r"\s*[-+]?\.?\d", str(cell)) for cell in row) for row in rows)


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


def _sheet_table(file: InputFile, sheet: Any, options: ReadOptions) -> LabTable:
    def lines() -> Iterator[str]:
        width = 0
        with _excel_errors(file):
            for row in sheet.iter_rows(values_only=True):
                width = max(width, len(row))
                yield "\t".join([*map(_cell, row), *[""] * (width - len(row))]) + "\n"

    return text_table(file.rewritten(lines(), f"Excel, sheet {sheet.title}"), options)


def _cell(value: Any) -> str:
    if isinstance(value, float):  # With an exponent, the point in 1.234 cannot be taken to separate thousands.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else re.sub(r"[\t\r\n]", " ", str(value))


def _sheet_series(file: InputFile, sheet: Any, options: ReadOptions) -> Series:
    """The quadratures of one sheet, labelled by its title."""
    options = replace(options, phases=None, phase_averaged=True)
    table = _sheet_table(file, sheet, options)
    columns = choose_columns(table, options, None, lambda: None).x
    spool = file.spool()
    for blocks in table.read_in_turn(columns):
        for block in blocks:
            spool.append(0, block)
    return Series(Column(sheet.title, table.columns[columns[0]].meaning.unit), spool.size(0), partial(spool.read, 0))
