"""Finding the counts in a table, and telling them from the names of its rows and columns."""

import re
from typing import Any

import numpy as np

from gpucari._support.limits import require_room
from gpucari.io._count_files.cells import (
    answers_as_numbers,
    checked_counts,
    names_or_answers,
    with_answers,
)
from gpucari.io._count_files.count_file import CountFile
from gpucari.io._faults import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen, column_of_ids, excluded
from gpucari.io._table import Column, Table, text_array
from gpucari.io._text.grid import Grid
from gpucari.io._text.layout import names_ids, words_above_numbers

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum|all|margin)", re.I)
_SAMPLED = 50  # the rows or columns with which the first is compared


def counts_in_grid(grid: Grid, hints: Hints) -> CountFile:
    """Return the counts of a text or a sheet."""
    top = _header_rows(answers_as_numbers(grid), hints)
    table = grid.table(top, commented=hints.header is None)
    header = Column(grid.codes[top - 1], grid.vocabulary) if top and not hints.header else None
    return counts_in_table(table, hints, header)


def counts_in_table(table: Table, hints: Hints, header: Column | None = None) -> CountFile:
    """Return the counts of a table. A `header` that was found may turn out to be only numbering."""
    left_out = excluded(table, hints)
    columns = [j for j in range(table.width) if j not in left_out]
    position = _row_names(table, columns, hints) if table.rows and columns else None
    columns, names = [j for j in columns if j != position], table.names
    if not (table.rows and columns):
        raise ValueError(f"{table.path} holds no counts")
    if header is not None and Column(header.codes[columns], header.vocabulary).counts_rows():
        names = None
    if hints.select:
        own = table.names and [table.names[j] for j in columns]
        columns = [columns[i] for i in chosen(table.path, own, len(columns), hints)]
    require_room(str(table.path), (table.rows, len(columns)), 16, "save it as a sparse table")
    counts = np.array([checked_counts(table, j, hints) for j in columns]).T
    ids: list[Any] = [None, names and text_array([names[j] for j in columns])]
    if position is not None:
        unnamed = position == 0 and not (table.names and table.names[0]) and not hints.ids
        if not (unnamed and table.column(position).counts_rows()):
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
        return column_of_ids(table, hints.ids) if hints.ids else None
    position = columns[0]
    first, name = table.column(position), table.names[position] if table.names else None
    first = names_or_answers(first)
    if first.words().mean() > 0.5 or name in ("", "Unnamed: 0"):
        return position
    numbers, named = first.numbers(), bool(name and names_ids(name)) and first.is_distinct()
    if named and re.search(r"(id|ID|Id|^index)$", name or ""):
        return position
    others = [with_answers(table.column(j)).numbers() for j in columns[1 : 1 + _SAMPLED]]
    rising = len(numbers) > 3 and (np.diff(numbers) == 1).all()
    if rising or named or _stand_out(numbers, np.array(others)):
        raise ambiguity(table.path, "is the first column names or counts?", "ids", "yes", "no")
    return None
