"""The ways in which a file can be read as partitions, and the labels under each."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gpucari.io._apply.labels import labels_of
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Table
from gpucari.io._detect.headers import headings
from gpucari.io._detect.ids import roles_of
from gpucari.io._detect.lines import warn_of_skipped
from gpucari.io._hints import Hints
from gpucari.io._label_file import CodedFile, LabelFile
from gpucari.io._selection import listed


class Reading(NamedTuple):
    """A file's labels, with what else it says about which item is which."""

    file: LabelFile
    row_numbers: np.ndarray | None = None
    numbers_are_index: bool = False  # whether the format itself says that they name the rows
    ordered: bool = True  # whether the items may be paired by their positions


@dataclasses.dataclass
class Interpretation:
    """A table with an item in each row."""

    table: Table
    hints: Hints
    first_row: str = ""  # of the file, to show when it is in doubt
    titles: int = 0  # the rows above the header, which are as wide as the table

    @property
    def tall(self) -> bool:
        """Whether there are at least as many items as partitions, as there usually are."""
        return self.table.rows >= self.table.width - 1

    @functools.cached_property
    def reading(self) -> Reading:
        """The labels, and how they were understood."""
        table, names = self.table, self.table.names
        if not table.rows:
            raise ValueError(f"{table.path} has a header and no labels")
        warn_of_skipped(table.path, range(1, self.titles + 1), "row")
        roles, ids, numbers = roles_of(table, self.hints), None, None
        about = "no ids" if roles.numbers is None else "row numbers, no ids"
        if roles.ids is not None:
            ids = table.column(roles.ids).texts()
            table.refuse(ids == "", roles.ids, "the id is missing")
            about = "ids" + f" in column {roles.ids + 1}" * (roles.ids > 0 and not table.transposed)
        elif roles.numbers is not None:
            numbers = table.column(roles.numbers).texts()
        elif table.first_number is not None:
            numbers = np.arange(table.rows) + table.first_number
        labels, code_of, mixed = labels_of(table, roles.partitions, self.hints)
        skipped = listed([names[j] if names else str(j + 1) for j in roles.skipped])
        facts = [
            f"{table.rows:,} items",
            f"{len(labels):,} partition(s), one a {'line' if table.transposed else 'column'}",
            "named" if names and table.transposed else "header" if names else "no header",
            about,
            *table.notes,
            *[f"skipped {skipped}, where no value repeats"] * bool(skipped),
            *["both numbers and text as labels"] * mixed,
        ]
        own = names and [names[j] for j in roles.partitions]
        parts = labels[0] if len(labels) == 1 else labels, own, ids, "; ".join(facts)
        weighed = None
        if roles.weights is not None:
            weighed = ids, (weights := table.column(roles.weights).numbers())
            table.refuse(~(weights >= 0), roles.weights, "{} is no weight, which is at least 0")
        file = CodedFile(*parts, code_of, weighed) if self.hints.coded else LabelFile(*parts)
        return Reading(file, numbers, roles.numbers is None, table.ordered)


def interpretations(content: Grid | Table, hints: Hints, layout: str) -> list[Interpretation]:
    """Return the one or two ways with a partition in each of the "columns" or "lines"."""
    if isinstance(content, Table):
        evident = "lines" if content.rows == 1 else hints.layout
        if content.flipped and (evident or layout) == layout == "lines":
            return [Interpretation(content.flipped(), hints)]
        upright = layout == "columns" and not (content.flipped and evident == "lines")
        return [Interpretation(content, hints)] * upright
    grid, (rows, width) = content, content.codes.shape
    header = hints.header if hints.header is not None else grid.has_header or None
    if rows == 1 and grid.row(0).words().all() and grid.row(0).is_distinct():
        header = header is not False  # the file has names, and no more
    evident = "columns" if width == 1 or (rows == 1 and header) else "lines" * (rows == 1)
    if (hints.layout or evident or layout) != layout:
        return []
    if layout == "lines":
        # The flags speak of the file as it is written, so its header then holds the items' ids.
        own = None if hints.ids is None else bool(hints.ids)
        grid, header, hints = grid.flipped(), own, dataclasses.replace(hints, ids=header)
    tops = headings(grid, header)
    # Selecting columns by name shows that the file has a header.
    named = hints.weights or (hints.patterns and not hints.select_is_shared)
    first_row = " ".join(grid.vocabulary.texts(grid.codes[0, :9]))
    return [
        Interpretation(grid.table(top, commented=header is None), hints, first_row, top - 1)
        for top in (tops[:1] if named or isinstance(hints.ids, str) else tops)
    ]
