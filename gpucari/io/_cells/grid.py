"""The cells of a text file or a sheet as a rectangle, before its header is known."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucari.io._cells.numbers import Meanings
from gpucari.io._cells.table import Column, Table, Vocabulary
from gpucari.io._errors import quoted
from gpucari.io._plan import Framing, Notation, ReadPlan


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of codes into one vocabulary."""

    path: Path
    codes: np.ndarray
    vocabulary: Vocabulary  # serves to find the header, so either decimal mark makes a number
    meanings: Meanings
    lines: list[Sequence[int]]  # the line of each row, in runs
    framing: Framing
    comment: list[str]  # the cells of a comment just above the first row
    has_header: bool = False  # whether the file itself marks its first row as one
    transposed: bool = False

    def row(self, position: int) -> Column:
        """Return the cells of a row."""
        return Column(self.codes[position], self.vocabulary)

    def column(self, position: int, top: int = 0) -> Column:
        """Return the cells of a column, below so many rows."""
        return Column(self.codes[top:, position], self.vocabulary)

    def line(self, row: int) -> int:
        """Return the number of the line on which a row begins."""
        for run in self.lines:
            if row < len(run):
                break
            row -= len(run)
        return run[row]

    def flipped(self) -> "Grid":
        """Return the grid with its rows as columns."""
        return dataclasses.replace(self, codes=self.codes.T, comment=[], transposed=True)

    def table(
        self, header_rows: int, names: Sequence[str] | None, notation_of: Callable[[int], Notation]
    ) -> Table:
        """Return the table below so many rows."""
        body = self.codes[header_rows:]

        def read(position: int) -> Column:
            return Column(body[:, position], self.meanings.in_notation(notation_of(position)))

        def locate(row: int, column: int) -> str:
            if self.transposed:
                return f"line {self.line(column)}, column {header_rows + row + 1}"
            name = quoted(names[column]) if header_rows and names and names[column] else column + 1
            return f"line {self.line(header_rows + row)}, column {name}"

        listed = None if names is None else list(names)
        n_rows, width = body.shape
        return Table(
            self.path, listed, read, n_rows, width, locate=locate, transposed=self.transposed
        )


class Planned(NamedTuple):
    """A file's cells, and the plan by which they are to be read."""

    cells: Grid | Table
    plan: ReadPlan

    def table(self) -> Table:
        """Return the columns. Those of a typed format say themselves what their cells are."""
        if isinstance(self.cells, Table):
            return self.cells
        return self.cells.table(self.plan.header_rows, self.plan.names, self.plan.notation_of)
