"""The cells of a text file or a sheet as a rectangle, before its header is known."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.numbers import Meanings
from gpucari.io._cells.table import Column, Table, Vocabulary
from gpucari.io._errors import quoted


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of codes into one vocabulary."""

    path: Path
    codes: np.ndarray
    vocabulary: Vocabulary  # serves to find the header
    meanings: Meanings
    lines: list[Sequence[int]]  # the line of each row, in runs
    notes: list[str]
    comment: list[str]  # the cells of a comment just above the first row
    delimiter: str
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

    def table(self, top: int, commented: bool) -> Table:
        """Return the table below `top` rows, of which the last is its header.

        Without any, a `commented` header serves, as numpy.savetxt writes one.
        """
        (rows, width), texts = self.codes.shape, self.vocabulary.texts
        names = self.comment if commented and len(self.comment) == width > 1 else None
        names = texts(self.codes[top - 1]) if top else names

        def locate(row: int, column: int) -> str:
            name = quoted(names[column]) if top and names and names[column] else column + 1
            if self.transposed:
                return f"line {self.line(column)}, column {top + row + 1}"
            return f"line {self.line(top + row)}, column {name}"

        ids, body = self.meanings.hints.ids, self.codes[top:]

        def holds_names(position: int) -> bool:
            name = names[position] if names else None
            if ids is None or self.transposed:
                return not position and name is not None and name.lower() in ("", "id")
            return ids in (position + 1, str(position + 1), name)

        @functools.cache
        def shown() -> str:
            values = ~self.vocabulary.words[body].any(axis=0)
            values &= [not holds_names(j) for j in range(width)]
            return self.meanings.proven_marks(self.vocabulary.used(body[:, values]))

        def read(position: int) -> Column:
            column, marks = self.meanings.column(body[:, position], holds_names(position), shown)
            if marks == "," and "decimal commas" not in notes:
                notes.append("decimal commas")
            return column

        titles = [f"title {quoted(x)} skipped" for x in texts(self.codes[: max(top - 1, 0), 0])]
        notes = [*self.notes, *titles]
        return Table(
            *(self.path, names, read, rows - top, width),
            notes=notes,
            locate=locate,
            transposed=self.transposed,
        )
