"""The plans under which a file holds partitions."""

import dataclasses
import functools
import re

import numpy as np

from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Column, Table, Vocabulary
from gpucari.io._detect.headers import header_rows
from gpucari.io._detect.ids import FEW_ITEMS, beside_labels, could_be_ids
from gpucari.io._detect.lines import warn_of_skipped
from gpucari.io._detect.outline import Outline
from gpucari.io._errors import advice
from gpucari.io._hints import Hints
from gpucari.io._plan import Layout, Roles
from gpucari.io._selection import chosen, matches, numbers_up_to, selected_columns

# Programs do not write numbers in these ways, but people write codes so: 007, or the well 10E1.
_CODE = re.compile(r"[-+]?(0\d.*|\d\d+[eE].*|\d+E\d)")
_MOST_SOUGHT = 20  # cells, of which it is asked whether the file has them in quotes
_MOST_SHOWN = 9  # cells of a first row that is in doubt


class Candidate:
    """One way to find items in a file. The rest of its plan is made only if it is chosen."""

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self.path = outline.table.path
        self.hints = outline.hints
        self.n_items = outline.table.rows
        self.is_by_line = outline.table.transposed
        # Usually there are at least as many items as partitions.
        self.is_tall = self.n_items >= outline.table.width - 1

    def first_row(self) -> str:
        """Return the beginning of the file, to show when it is in doubt."""
        cells = self._outline.cells
        if isinstance(cells, Table):
            return ""
        return " ".join(cells.vocabulary.texts(cells.codes[0, :_MOST_SHOWN]))

    @functools.cached_property
    def planned(self) -> Planned:
        """The whole plan."""
        outline = self._outline
        if not self.n_items:
            raise ValueError(f"{self.path} has a header and no labels")
        warn_of_skipped(self.path, range(1, outline.header_rows), "row")
        roles = _roles(outline.table, self.hints)
        layout: Layout = "lines" if self.is_by_line else "columns"
        return outline.planned(layout, roles, text_columns=_text_columns(outline.table, roles))


def candidates(cells: Grid | Table, hints: Hints, layout: str) -> list[Candidate]:
    """Return the ways, at most two, with a partition in each of the "columns" or "lines"."""
    if isinstance(cells, Table):
        return [Candidate(Outline(table, hints)) for table in _oriented(cells, hints, layout)]
    n_rows, width = cells.codes.shape
    header = hints.header
    if header is None and cells.has_header:
        header = True
    if n_rows == 1 and cells.row(0).words().all() and cells.row(0).is_distinct():
        header = header is not False  # the file has names, and no more
    evident = None
    if width == 1 or n_rows == 1:
        evident = "columns" if width == 1 or header else "lines"
    if (hints.layout or evident or layout) != layout:
        return []
    if layout == "lines":
        # The flags speak of the file as it is written, so its header then holds the items' ids.
        cells = cells.flipped()
        hints = dataclasses.replace(
            hints, header=None if hints.ids is None else bool(hints.ids), ids=header
        )
    else:
        hints = dataclasses.replace(hints, header=header)
    counts = header_rows(cells, "labels", hints)
    if _names_a_column(cells, hints):
        counts = counts[:1]
    return [Candidate(Outline(cells, hints, count, hints.header is None)) for count in counts]


def _oriented(table: Table, hints: Hints, layout: str) -> list[Table]:
    """Return a typed table if it fits the layout. Only a matrix can lie either way."""
    if not table.flipped:
        return [table] if layout == "columns" else []
    evident = "lines" if table.rows == 1 else hints.layout
    if layout == "lines":
        return [table.flipped()] if evident in (None, "lines") else []
    return [] if evident == "lines" else [table]


def _names_a_column(grid: Grid, hints: Hints) -> bool:
    """Tell whether the user has named a column of this file, which shows that it has a header."""
    words = [hints.weights] if hints.weights else []
    if not hints.select_is_shared:
        words += hints.patterns or ()
    words += [word for word in hints.id_columns(()) if isinstance(word, str)]
    if not all(map(str.isdecimal, words)):
        return True
    # A number stands for a column's position, unless the first row has it as a name.
    return bool(words) and not set(words).isdisjoint(grid.vocabulary.texts(grid.codes[0]))


def _roles(table: Table, hints: Hints) -> Roles:
    """Give each column that is needed its role."""
    numbers = numbers_up_to(table.width)
    patterns = (pattern for pattern in hints.patterns or () if pattern != "*")
    names = table.names or [""] * table.width
    asked_for = {j for pattern in patterns for j in matches(pattern, names, numbers)}
    weights = None
    if hints.weights is not None:
        weights = chosen(table.path, table.names, numbers, Hints(select=(hints.weights,)))[0]
        asked_for.add(weights)
    ids, index = beside_labels(table, asked_for, hints)
    others = [j for j in range(table.width) if j not in (index, *ids, weights)]
    if not others:
        raise ValueError(f"{table.path} has ids and no labels")
    wanted = selected_columns(table, others, hints)
    skipped = []
    if len(wanted) > 1 and table.rows > FEW_ITEMS and hints.ids not in (False, 0):
        skipped = [j for j in wanted if j not in asked_for and could_be_ids(table.column(j))]
    if len(skipped) == len(wanted):
        remedy = ("select", names[wanted[0]]) if table.names else ("ids", "no")
        raise ValueError(
            f"{table.path} holds no partition, because no value repeats in any column; "
            f"if the first is a partition all the same, say {advice(*remedy, path=table.path)}"
        )
    is_numbering = index is not None and table.column(index).is_row_numbering()
    partitions = tuple(j for j in wanted if j not in skipped)
    return Roles(partitions, ids, index if is_numbering else None, weights, skipped=tuple(skipped))


def _text_columns(table: Table, roles: Roles) -> frozenset[int]:
    """Return the partitions whose numbers are really names."""
    is_plain: dict[int, bool] = {}  # by vocabulary, which many columns may share
    found = set()
    for position in roles.values:
        column = table.column(position)
        key = id(column.vocabulary)
        if key not in is_plain:
            is_plain[key] = _spells_each_whole_number_once(column.vocabulary)
        if not is_plain[key] and _must_stay_text(column):
            found.add(position)
    return frozenset(found)


def _spells_each_whole_number_once(vocabulary: Vocabulary) -> bool:
    numbers = np.sort(vocabulary.numbers[~np.isnan(vocabulary.numbers)])
    return not (numbers % 1).any() and bool(np.diff(numbers).all())


def _must_stay_text(column: Column) -> bool:
    """Tell "01" beside "1", or "1.1" and "1.10" in quotes, which numbers would merge or refuse."""
    vocabulary = column.vocabulary
    used = vocabulary.used(column.codes)
    numbers = vocabulary.numbers[used]
    distinct, counts = np.unique(numbers, return_counts=True, equal_nan=False)
    merged = vocabulary.texts(used[np.isin(numbers, distinct[counts > 1])])
    if any(map(_CODE.fullmatch, merged)) or any(map(vocabulary.is_quoted, merged[:_MOST_SOUGHT])):
        return True
    is_fraction = numbers % 1 > 0
    if not is_fraction.any() or 2 * len(used) > len(column.codes) + 2:  # then they hardly repeat
        return False
    fractions = vocabulary.texts(used[is_fraction][:_MOST_SOUGHT])
    return bool(vocabulary.words[used].any() or all(map(vocabulary.is_quoted, fractions)))
