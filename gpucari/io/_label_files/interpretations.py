"""The ways in which a grid can be read as partitions, and the labels under each."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpucari._support.arrays import range_dtype
from gpucari.io._hints import Hints
from gpucari.io._label_files.label_file import CodedFile, LabelFile
from gpucari.io._selection import chosen
from gpucari.io._text.bulk import EXACT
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
        own = names and [names[column] for column in columns]
        columns = [columns[i] for i in chosen(grid.path, own, len(columns), self.hints)]
        together = columns == list(range(columns[0], columns[-1] + 1))
        cells = body[:, columns[0] : columns[-1] + 1] if together else body[:, columns]
        if ids is not None:
            self._refuse(np.isnan(body[:, [ids]]), [ids], "the id is missing")
        labels, code_of = self._converted(cells, columns)
        facts = [
            f"{len(body):,} items",
            f"{len(columns):,} partition(s), one a {'line' if grid.transposed else 'column'}",
            "named" if names and grid.transposed else "header" if names else "no header",
            "ids" if ids is not None else "no ids" if numbers is None else "row numbers, no ids",
            *grid.notes,
            *grid.titles(self.top),
            *["both numbers and text as labels"] * _is_mixed(cells),
        ]
        parts = (
            labels[0] if len(labels) == 1 else labels,
            names and [names[column] for column in columns],
            None if ids is None else grid.texts(body[:, ids], axis=1),
            "; ".join(facts),
        )
        file = CodedFile(*parts, code_of) if self.hints.coded else LabelFile(*parts)
        return file, None if numbers is None else body[:, numbers]

    def _converted(
        self, cells: np.ndarray, columns: list[int]
    ) -> tuple[np.ndarray, dict[str, int]]:
        """Return checked cells as narrow integers or as text, with items on the last axis.

        If the text is coded, its codes come too.
        """
        other = "; if this is no partition, --select those that are" * (len(columns) > 1)
        low, high, gaps, code_of = cells.min(), cells.max(), None, {}
        if np.isnan(high):
            gaps = np.isnan(cells)
            if not self.hints.gaps:
                self._refuse(
                    gaps,
                    columns,
                    "the label is missing; --drop-missing (in Python, drop_missing=True) leaves "
                    f"the item out, and --missing says if it is a name{other}",
                )
            self._refuse(gaps.all(axis=0)[None], columns, f"every label is missing{other}")
            low, high = np.nanmin(cells), np.nanmax(cells)
            cells = np.where(gaps, np.nanmax(np.floor(cells), axis=0), cells)
        if is_word(high) and self.hints.coded:
            words = is_word(cells)
            first = int(cells.max(where=~words, initial=-1)) + 1
            places = ((cells[words] - EXACT) / 2).astype(np.intp)
            used = np.bincount(places) > 0
            code_of = {
                self.grid.words[i]: first + code for code, i in enumerate(np.flatnonzero(used))
            }
            if first + len(code_of) < EXACT:
                cells = cells.copy()
                cells[words] = (first - 1 + used.cumsum())[places]
                low, high = cells.min(), cells.max()
        text = is_word(high)
        whole = np.floor(cells) if text else cells.astype(range_dtype(int(low), int(high)))
        reason = f"the label is not a whole number; for memberships, save their argmax{other}"
        self._refuse(whole != cells, columns, reason)
        labels = np.ascontiguousarray((self.grid.texts(cells) if text else whole).T)
        return labels if gaps is None else np.ma.array(labels, mask=gaps.T.copy()), code_of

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
        grid, hints = grid.flipped(), dataclasses.replace(hints, header=hints.ids, ids=hints.header)
    tops = headings(grid, hints)
    named = hints.patterns and not hints.select_is_shared  # which settles a doubt about the header
    return [Interpretation(grid, top, hints) for top in (tops[:1] if named else tops)]


def _is_mixed(cells: np.ndarray) -> bool:
    """Tell whether some partition has both numbers and text."""
    words = is_word(cells).any(axis=0)
    return bool(words.any() and (cells[:, words] < EXACT).any())
