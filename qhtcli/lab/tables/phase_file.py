"""Phases that are kept in a file of their own, the option --phase-file."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from qhtcli.core.errors import QhtError
from qhtcli.core.mapping import no_progress
from qhtcli.lab.input_file import InputFile
from qhtcli.lab.options import ReadOptions
from qhtcli.lab.phases import UnitlessPhases, in_radians, phase_unit
from qhtcli.lab.tables.array_table import phase_table
from qhtcli.lab.tables.formats import open_table, stored_arrays
from qhtcli.lab.tables.table import LabTable, contents, named_column, usual_column


class PhaseFile:
    """The phases of a file in any format: one series of them, or one for each column of a matrix.

    `sizes` has the length of each series. Of the options, `phase_column` and `phase_unit` apply to this file.
    """

    def __init__(self, file: InputFile, options: ReadOptions, unitless: UnitlessPhases) -> None:
        self.name, self._unitless = str(file), unitless
        table, columns = _phase_columns(file, options)
        self.unit = phase_unit(self.name, table.columns[columns[0]], options)
        self._spool = file.spool()
        for series, blocks in enumerate(table.read_in_turn(columns)):
            for block in blocks:
                self._spool.append(series, block)
        self.sizes = [self._spool.size(series) for series in range(len(columns))]

    def read(self, series: Iterable[int]) -> Iterator[np.ndarray]:
        """The phases in radians, with NaN where there is none."""
        for block in chain.from_iterable(map(self._spool.read, series)):
            yield in_radians(self.name, block, self.unit, self._unitless)

    def beside(self, name: str, x: Iterable[np.ndarray], column: int, columns: int) -> Iterator[list[np.ndarray]]:
        """Yield [x, φ] for the blocks `x` of one of the `columns` of quadratures in the file `name`.

        A matrix of phases goes with a matrix of quadratures, column by column. A single series has one phase for each
        column, or else one for each row.
        """
        if self.sizes == [columns]:
            phase = np.concatenate(list(self.read([0])))[column]
            yield from ([block, np.full(len(block), phase)] for block in x)
            return
        series = [column] if len(self.sizes) == columns else range(len(self.sizes))
        phases, pending, count = self.read(series), np.empty(0), 0
        for block in x:
            while len(pending) < len(block) and (more := next(phases, None)) is not None:
                pending = np.concatenate([pending, more])
            count += len(block)
            if len(pending) >= len(block):
                yield [block, pending[: len(block)]]
            pending = pending[len(block) :]
        if count != (size := sum(self.sizes[n] for n in series)):
            raise QhtError(
                f"{name} has {count:,} values{' in a column' if columns > 1 else ''}, but {self.name} has {size:,} "
                "phases. Give one phase for each sample, with the phase files in the order of the inputs. If the file "
                "holds more than the phases, choose them with --phase-column."
            )


def _phase_columns(file: InputFile, options: ReadOptions) -> tuple[LabTable, list[int]]:
    options = replace(options, x_column=None, first_line=None)
    if stored := stored_arrays(file):
        table, options = phase_table(file, *stored, options)
    else:
        table, options = open_table(file, options)
    if options.phase_column is not None:
        return table, [named_column(table, options.phase_column, "--phase-column")]
    if (usual := usual_column(table, "phase", "--phase-column", None)) is not None:
        return table, [usual]
    columns = [n for n, column in enumerate(table.columns) if column.numeric]
    if len(columns) > 1:
        columns = [n for n in columns if table.columns[n].meaning.role != "counter"]
    if not columns or (len(columns) > 1 and any(table.columns[n].meaning.name[:1].isalpha() for n in columns)):
        raise QhtError(f"{file}: it is not clear which column has the phases: {contents(table)}. Use --phase-column.")
    return table, columns


def read_phases(
    path: Path, unit: str | None, column: str | None = None, scratch: Path | None = None
) -> Iterator[np.ndarray]:
    """All the phases of a file in radians, block by block, with NaN where there is none. Read it to the end."""
    unitless = UnitlessPhases()
    with ExitStack() as resources:
        options = ReadOptions(phase_column=column, phase_unit=unit, numeric_header=False)
        phases = PhaseFile(InputFile(path, scratch, no_progress, resources), options, unitless)
        yield from phases.read(range(len(phases.sizes)))
    unitless.refuse_degrees()
