"""The cells of a file that holds a table, as a rectangle."""

import dataclasses
import math
from pathlib import Path

import numpy as np

from gpucari._support.limits import require_room
from gpucari.io._faults import quoted
from gpucari.io._hints import Hints
from gpucari.io._text.bulk import EXACT


def word_cell(text: str, words: dict[str, int]) -> float:
    """Return the cell that stands for a text, which joins the `words` if it is new."""
    return EXACT + 2 * words.setdefault(text, len(words))


@dataclasses.dataclass(frozen=True)
class Grid:
    """Cells as float64, so that NumPy can compare them whatever they hold.

    A number stands for itself, NaN for a missing value, and ``EXACT + 2 i`` for ``words[i]``.
    """

    path: Path
    cells: np.ndarray
    words: list[str]
    spellings: dict[tuple[int, float], str]  # of names that read as numbers: by axis and value
    lines: list[int]  # where each row is in the file; any further rows follow on from the last
    first_row: list[str]  # as written
    notes: list[str]
    comment: list[str]  # the cells of a comment just above the first row
    delimiter: str
    transposed: bool = False
    known: Hints = dataclasses.field(default_factory=Hints)  # what the format itself tells
    unit: str = "line"

    def text(self, cell: float, axis: int | None = None) -> str:
        """Return a cell as text. In a header (axis 0) or a first column (1), "007" stays so."""
        cell = float(cell)
        if cell >= EXACT:
            return self.words[int(cell - EXACT) // 2]
        if axis is not None and (spelt := self.spellings.get((axis ^ self.transposed, cell))):
            return spelt
        return "" if math.isnan(cell) else str(int(cell) if cell.is_integer() else cell)

    def texts(self, cells: np.ndarray, axis: int | None = None) -> np.ndarray:
        """Return an array of cells as an array of text."""
        distinct, inverse = np.unique(cells, return_inverse=True)
        texts = [self.text(cell, axis) for cell in distinct.tolist()]
        longest = max(map(len, texts), default=0)
        require_room(f"the text of {self.path}", cells.shape, 4 * longest, "shorten its cells")
        return np.array(texts, dtype=str)[inverse.reshape(cells.shape)]

    def names(self, top: int, commented: bool = False) -> list[str] | None:
        """Return the last of the `top` rows, or without any, a comment that names the columns."""
        if top == 1 and self.first_row and not self.transposed:
            return self.first_row  # as written: a name may read as a number or as missing
        if top:
            return self.texts(self.cells[top - 1], axis=0).tolist()
        fits = commented and len(self.comment) == self.cells.shape[1] > 1
        return self.comment if fits else None  # as numpy.savetxt writes a header

    def titles(self, top: int) -> list[str]:
        """Describe the `top` rows but the header."""
        return [
            f"title {quoted(self.text(row[0]))} skipped" for row in self.cells[: max(top - 1, 0)]
        ]

    def where(self, row: int, column: int, top: int) -> str:
        """Say where a cell is in the file, below so many rows of title and header."""
        names = None if self.transposed else self.names(top)
        row, column = (column, row) if self.transposed else (row, column)
        name = quoted(names[column]) if names and names[column] else column + 1
        last = min(row, len(self.lines) - 1)
        return f"{self.path}, {self.unit} {self.lines[last] + row - last}, column {name}"

    def flipped(self) -> "Grid":
        """Return the grid with its lines as columns."""
        return dataclasses.replace(self, cells=self.cells.T, comment=[], transposed=True)
