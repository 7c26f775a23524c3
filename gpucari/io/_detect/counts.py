"""Finding the counts in a table, and telling them from the names of its rows and columns."""

import re
from typing import Any

import numpy as np

from gpucari._support.limits import require_room
from gpucari._support.warning import warn
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column, Table, text_array
from gpucari.io._cells.values import (
    answers_as_numbers,
    checked_counts,
    excluding,
    is_zero_padded,
    names_or_answers,
    with_answers,
)
from gpucari.io._count_file import CountFile
from gpucari.io._detect.headers import UNNAMED, names_ids, words_above_numbers
from gpucari.io._errors import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen, column_of_ids, excluded

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum|all|margin)", re.I)
_SAMPLED = 50  # the rows or columns with which the first is compared


def counts_in_grid(grid: Grid, hints: Hints) -> CountFile:
    """Return the counts of a text or a sheet."""
    top = _header_rows(answers_as_numbers(grid), hints)
    table = grid.table(top, commented=hints.header is None)
    header = Column(grid.codes[top - 1], grid.vocabulary) if top and not hints.header else None
    file = counts_in_table(table, hints, header)
    # Spreadsheets pad a note to the table's width, and it then looks like a row with gaps.
    empty = grid.codes[top:] == 0
    for row in {0, len(empty) - 1} if len(empty) > 2 else ():
        if empty[row, -1] and (empty[row, 1:].all() or not empty[1:-1].any()):
            warn(
                f"{grid.path}, line {grid.line(top + row)} ends early, and is read as a row with "
                "missing cells. If it is a note, delete it; if it is a row, write NA in its gaps"
            )
    return file


def counts_in_table(table: Table, hints: Hints, header: Column | None = None) -> CountFile:
    """Return the counts of a table. A `header` that was found may turn out to be only numbering."""
    left_out = excluded(table, hints)
    columns = [j for j in range(table.width) if j not in left_out]
    position = _row_names(table, columns, hints) if table.rows and columns else None
    columns, names = [j for j in columns if j != position], table.names
    if not (table.rows and columns):
        raise ValueError(f"{table.path} holds no counts")
    if header is not None and _are_places(header._replace(codes=header.codes[columns])):
        names = None
    if hints.select:
        own = table.names and [table.names[j] for j in columns]
        columns = [columns[i] for i in chosen(table.path, own, len(columns), hints)]
    require_room(str(table.path), (table.rows, len(columns)), 16, "save it as a sparse table")
    counts = np.array([checked_counts(table, j, hints) for j in columns]).T
    ids: list[Any] = [None, names and text_array([names[j] for j in columns])]
    if position is not None:
        unnamed = position == 0 and not (table.names and table.names[0]) and not hints.ids
        if not (unnamed and _are_places(table.column(position))):
            ids[0] = table.column(position).texts()
    notes = list(table.notes)
    for axis, name in enumerate(("row", "column")):
        own_counts = np.moveaxis(counts, axis, 0)
        named = ids[axis] is not None and _TOTAL.fullmatch(ids[axis][-1]) and len(own_counts) > 1
        given = ~np.isnan(own_counts[-1])
        if named and np.allclose(
            np.nansum(own_counts[:-1, given], axis=0), own_counts[-1, given], rtol=1e-3
        ):
            counts, ids[axis] = np.moveaxis(own_counts[:-1], 0, axis), ids[axis][:-1]
            notes.append(f"{name} of totals skipped")
    facts = [
        f"{counts.shape[0]:,} rows",
        f"{counts.shape[1]:,} columns",
        "header" if table.names else "no header",
        "row names"
        if ids[0] is not None
        else "no row names"
        if position is None
        else "row numbers",
    ]
    others = {name: table.column(j).texts()[: len(counts)] for j, name in left_out.items()} or None
    return CountFile(np.ascontiguousarray(counts), ids[0], ids[1], "; ".join(facts + notes), others)


def _are_places(names: Column) -> bool:
    """Tell names that only count from 0, as the results of a table without names do."""
    return names.numbers()[0] == 0 and names.is_row_numbering()


def _stand_out(first: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether the first row or column looks like years or ids, beside the `others`."""
    if len(first) < 2 or not others.size or (first % 1 != 0).any() or np.isnan(others).all():
        return False
    if len(np.unique(first)) < len(first):
        return False
    years = len(first) > 2 and (np.diff(first) > 0).all() and 1800 <= first[0] < first[-1] <= 2100
    repeating = len(first) >= 30 and all(len(np.unique(x)) < 0.7 * len(x) for x in others)
    large = np.median(first) > 10 * max(float(np.nanquantile(abs(others), 0.95)), 1)
    return bool(years or repeating or large)


def _header_rows(grid: Grid, hints: Hints) -> int:
    if hints.header is False:
        return 0
    # Lines that end early, above one that is all text, stand before the header.
    short = int((grid.codes[:_SAMPLED, -1] != 0).argmax())
    if short and grid.row(short).words()[1:].all() and not grid.row(-1).words()[1:].all():
        return short + 1
    first, below = grid.row(0), grid.column(0, 1)
    numbers, is_word = first.numbers(), first.words()[0]
    # If the first column holds no names, text in its corner is more likely a damaged count.
    corner = np.isnan(numbers[0]) and len(numbers) > 1 and not first.words()[1:].any()
    could_be_ids = below.words().any() or (below.is_distinct() and not (below.numbers() % 1).any())
    if corner and not (hints.header or hints.ids or could_be_ids):
        question = "is the first line names, or counts with a bad first cell, or a gap there?"
        raise ambiguity(grid.path, question, "header", "yes", "no")
    blank = np.isnan(numbers[0]) and not is_word
    if rows := words_above_numbers(grid) or hints.header or grid.has_header or blank:
        return int(rows)
    # Numbers can be names too: years, ids, or the defaults of pandas.
    numbers, others = numbers[int(is_word) :], grid.codes[1 : 1 + _SAMPLED, int(is_word) :]
    counting = len(numbers) > 2 and (np.diff(numbers) == 1).all()
    named = is_word and names_ids(grid.vocabulary.texts(first.codes[:1])[0])
    if counting or named or _stand_out(numbers, grid.vocabulary.numbers[others]):
        raise ambiguity(grid.path, "is the first line names or counts?", "header", "yes", "no")
    return 0


def _row_names(table: Table, columns: list[int], hints: Hints) -> int | None:
    """Return the position of the column that names the rows, which is -1 for the format's own."""
    if table.ids is not None or table.flipped:
        return -1 if table.ids else None
    if hints.ids is not None:
        position = column_of_ids(table, hints.ids) if hints.ids else None
        if (position or 0) > columns[0] and not hints.select and _may_be_ids(table, columns):
            remedy = excluding(table, columns[0], hints)
            message = (
                f"{table.path}: the first column is read as counts; if it is ids, say {remedy}"
            )
            warn(message)
        return position
    position = columns[0]
    first = names_or_answers(table.column(position))
    name = table.names[position] if table.names else None
    if first.words().mean() > 0.5 or name in ("", "Unnamed: 0", "...1"):
        return position
    if name and names_ids(name) and re.search(r"(id|ID|Id|^index)$", name) and first.is_distinct():
        return position
    if _may_be_ids(table, columns):
        for j in columns[1:]:  # Neither answer would help while another column holds text.
            if with_answers(table.column(j)).words().all():
                checked_counts(table, j, hints)
        raise ambiguity(table.path, "is the first column names or counts?", "ids", "yes", "no")
    return None


def _may_be_ids(table: Table, columns: list[int]) -> bool:
    """Tell whether the numbers of the first column may name the rows."""
    first, *others = (with_answers(table.column(j)) for j in columns[: 1 + _SAMPLED])
    name, *rest = (table.names[j] if table.names else "" for j in columns[:2])
    numbers = first.numbers()
    # R calls a blank name X or X1, but X1 may also be the first of X1, X2 and so on.
    blank = UNNAMED.fullmatch(name) and rest != ["X2"] and not (numbers % 1).any()
    padded = is_zero_padded(first) and not any(map(is_zero_padded, others[:3]))
    return bool(
        (first.is_distinct() and (padded or (name and (blank or names_ids(name)))))
        or (len(numbers) > 3 and (np.diff(numbers) == 1).all())
        or _stand_out(numbers, np.array([column.numbers() for column in others]))
    )
