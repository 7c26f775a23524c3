"""The ways in which a grid can be read as partitions, and the labels under each."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpucari._support.arrays import range_dtype
from gpucari.io._hints import Hints
from gpucari.io._label_files.label_file import LabelFile
from gpucari.io._text.grid import Grid
from gpucari.io._text.layout import headings, is_word, margin


class Interpretation(NamedTuple):
    """A grid with an item in each row of its body. It is transposed for a partition a line."""

    grid: Grid
    top: int  # the rows of title and header
    hints: Hints

    @property
    def items(self) -> int:
        """The number of items."""
        return len(self.grid.cells) - self.top

    @property
    def tall(self) -> bool:
        """Whether there are at least as many items as partitions, as there usually are."""
        return self.items >= self.grid.cells.shape[1] - 1

    def labels(self) -> tuple[LabelFile, np.ndarray | None]:
        """Return the labels, and the row numbers if the file has them."""
        grid, body = self.grid, self.grid.cells[self.top :]
        names = grid.names(self.top, commented=self.hints.header is None)
        if not len(body):
            raise ValueError(f"{grid.path} has a header and no labels")
        numbers, ids = margin(grid, body, names, self.hints)
        columns = [column for column in range(body.shape[1]) if column not in (numbers, ids)]
        if not columns:
            raise ValueError(f"{grid.path} has ids and no labels")
        together = columns[-1] - columns[0] == len(columns) - 1
        cells = body[:, columns[0] : columns[-1] + 1] if together else body[:, columns]
        if ids is not None:
            self._refuse(np.isnan(body[:, [ids]]), [ids], "the id is missing")
        labels = self._converted(cells, columns)
        facts = [
            f"{len(body):,} items",
            f"{len(columns):,} partition(s), one a {'line' if grid.transposed else 'column'}",
            "named" if names and grid.transposed else "header" if names else "no header",
            "ids" if ids is not None else "no ids" if numbers is None else "row numbers, no ids",
            *grid.notes,
            *grid.titles(self.top),
            *["both numbers and text as labels"]
            * (labels.dtype.kind == "U" and not is_word(cells).all()),
        ]
        file = LabelFile(
            labels[0] if len(labels) == 1 else labels,
            names and [names[column] for column in columns],
            None if ids is None else grid.texts(body[:, ids], axis=1),
            "; ".join(facts),
        )
        return file, None if numbers is None else body[:, numbers]

    def _converted(self, cells: np.ndarray, columns: list[int]) -> np.ndarray:
        """Return checked cells as narrow integers or as text, with items on the last axis."""
        low, high = cells.min(), cells.max()
        if np.isnan(high):
            self._refuse(
                np.isnan(cells), columns, "the label is missing (see --missing if it is a name)"
            )
        text = is_word(high)
        whole = np.floor(cells) if text else cells.astype(range_dtype(int(low), int(high)))
        self._refuse(
            whole != cells,
            columns,
            "the label is not a whole number; for memberships, save their argmax",
        )
        return np.ascontiguousarray((self.grid.texts(cells) if text else whole).T)

    def _refuse(self, faulty: np.ndarray, columns: list[int], reason: str) -> None:
        if faulty.any():
            row, column = divmod(int(faulty.argmax()), faulty.shape[1])
            raise ValueError(
                f"{self.grid.where(self.top + row, columns[column], self.top)}: {reason}"
            )


def interpretations(grid: Grid, hints: Hints, layout: str) -> list[Interpretation]:
    """Return the one or two ways with a partition in each of the "columns" or "lines"."""
    rows, width = grid.cells.shape
    if rows == 1 and is_word(grid.cells).all() and len(np.unique(grid.cells)) == width:
        hints = dataclasses.replace(hints, header=hints.header is not False)  # names, and no more
    evident = "columns" if width == 1 or (rows == 1 and hints.header) else "lines" * (rows == 1)
    if (hints.layout or evident or layout) != layout:
        return []
    if layout == "lines":
        # The flags speak of the file as it is written: its header then holds the items' ids.
        grid, hints = grid.flipped(), Hints(header=hints.ids, ids=hints.header)
    return [Interpretation(grid, top, hints) for top in headings(grid, hints)]
