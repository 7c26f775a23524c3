"""Which columns name the rows, and which only count them. Every rule for ids is here.

The user's word and the ids that a format keeps come first. Labels and tables then share the signs
of an index that pandas or R has added. Among labels, ids may stand anywhere, since they are the
column that does not repeat. Counts need not repeat either, so a table's ids must come first.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gpucari._support.warning import warn
from gpucari.io._cells.table import Column, Table
from gpucari.io._cells.values import checked_counts, excluding, with_answers
from gpucari.io._detect.evidence import (
    SAMPLED,
    counts_from_zero,
    counts_up,
    is_mostly_words,
    is_zero_padded,
    names_or_answers,
    stands_out,
)
from gpucari.io._detect.names import ID, LABEL_LIKE, UNNAMED, names_ids
from gpucari.io._errors import Ambiguous, quoted
from gpucari.io._hints import Hints
from gpucari.io._plan import STORED_IDS
from gpucari.io._selection import columns_of_ids

FEW_ITEMS = 4  # with so few, a real partition may give each item a cluster of its own
_NEARLY_DISTINCT = 0.85  # a share of distinct cells that ids with a few mistakes still have
_CLUSTER_WORD = re.compile("cluster|label|class|group|module|community|type", re.I)
_SURELY_ID = re.compile(r"(id|ID|Id|^index)$")
_SURELY_UNNAMED = ("", "Unnamed: 0", "...1")


class RowNames(NamedTuple):
    """The columns of ids, and that of an index which is no id."""

    ids: tuple[int, ...] = ()
    index_column: int | None = None


def has_index(table: Table) -> bool:
    """Tell a first column without a name that only counts the lines, as before triplets."""
    if not (table.names and table.rows) or table.names[0]:
        return False
    return table.column(0).is_row_numbering()


def could_be_ids(column: Column) -> bool:
    """Tell a column without gaps in which no value repeats. Fractions are rather measurements."""
    if not column.is_distinct():
        return False
    has_gap = "" in column.vocabulary.texts(np.sort(column.codes)[[0, -1]])
    return not has_gap and _is_whole(column)


def _is_whole(column: Column) -> bool:
    return not (column.numbers() % 1 > 0).any()


def beside_labels(table: Table, asked_for: Collection[int], hints: Hints) -> RowNames:
    """Find the ids among labels. The columns that were `asked_for` by name are no ids."""
    names = table.names or [""] * table.width
    if hints.ids and not isinstance(hints.ids, bool | np.bool_):
        ids = columns_of_ids(table, hints)
        is_counted = (
            0 not in ids and UNNAMED.fullmatch(names[0]) and table.column(0).is_row_numbering()
        )
        return RowNames(ids, 0 if is_counted else None)
    if table.ids is not None:
        return RowNames((STORED_IDS,))
    # A plain yes or no may be meant for another file, so it does not overrule a typed matrix.
    is_typed_matrix = table.locate is None and (table.flipped or table.transposed)
    if hints.ids is not None and not is_typed_matrix:
        return RowNames((0,) if hints.ids else ())
    if table.width == 1:
        return RowNames((0,) if ID.fullmatch(names[0]) else ())
    return _unstated_beside_labels(table, names, asked_for)


def _unstated_beside_labels(table: Table, names: list[str], asked_for: Collection[int]) -> RowNames:
    first = table.column(0)
    is_unnamed = bool(UNNAMED.fullmatch(names[0])) and 0 not in asked_for
    is_index = bool(table.names) and is_unnamed and (not names[0] or first.is_distinct())
    is_numbering = is_unnamed and (is_index or table.rows > 2) and first.is_row_numbering()
    start = int(is_numbering or is_index)
    found = None
    if table.width > start + 1:
        found = next((j for j, name in enumerate(names) if ID.fullmatch(name)), None)
        if found is None and (is_numbering or not is_index):
            free = [j for j in range(start, table.width) if j not in asked_for]
            found = _likeliest_ids(table, names, free) if free else None
    if found is not None:
        return RowNames((found,), 0 if start else None)
    if is_numbering:
        return RowNames(index_column=0)
    return RowNames((0,) if is_index else ())


def _likeliest_ids(table: Table, names: list[str], free: list[int]) -> int | None:
    """Return the one of the `free` columns that holds ids, by the first rule that fits."""
    leading = free[0]
    first = table.column(leading)
    if table.rows <= 2:
        has_words = any(table.column(j).words().any() for j in range(leading + 1, table.width))
        return leading if table.rows == 2 and first.words().all() and not has_words else None
    if first.is_distinct() and first.words().all():
        return leading
    named = [j for j in free if names_ids(names[j]) and not _CLUSTER_WORD.search(names[j])]
    for j in named:
        if table.column(j).is_distinct():
            return j
    # Ids that repeat by mistake must not pass for a partition. They are refused later, when the
    # files are paired.
    share = first.distinct_share()
    is_nearly_distinct = share > _NEARLY_DISTINCT and not LABEL_LIKE.fullmatch(names[leading])
    if is_nearly_distinct and first.words().all():
        return leading
    if leading in named and share > 0.5 and leading <= 1:
        return leading
    distinct = [j for j in free if could_be_ids(table.column(j))]
    for j in distinct:
        if table.column(j).words().all():
            return j
    if distinct and table.rows > FEW_ITEMS:
        return distinct[0]
    if distinct or (is_nearly_distinct and leading == 0 and _is_whole(first)):
        raise _ids_or_labels(table, names, distinct[0] if distinct else 0)
    return None


def _ids_or_labels(table: Table, names: list[str], position: int) -> Ambiguous:
    kind, option = ("line", "header") if table.transposed else ("column", "ids")
    name = quoted(names[position]) if names[position] else position + 1
    answer = str(position + 1) if position else "yes"
    return Ambiguous(table.path, f"is {kind} {name} ids or labels?", option, answer, "no")


def beside_counts(table: Table, columns: list[int], hints: Hints) -> RowNames:
    """Find the names of a table's rows, among the `columns` that are not excluded."""
    if table.ids is not None:
        return RowNames((STORED_IDS,))
    if table.flipped or (hints.ids is not None and not hints.ids):
        return RowNames()
    if hints.ids:
        ids = columns_of_ids(table, hints)
        if min(ids) > columns[0] and not hints.select and _numbers_may_be_ids(table, columns):
            remedy = excluding(table, columns[0], hints)
            warn(f"{table.path}: the first column is read as counts; if it is ids, say {remedy}")
        return RowNames(ids)
    leading = columns[0]
    if _evidently_names_rows(table, leading):
        is_unnamed = leading == 0 and not (table.names and table.names[0])
        is_index = is_unnamed and counts_from_zero(table.column(0))
        return RowNames(index_column=0) if is_index else RowNames((leading,))
    if _numbers_may_be_ids(table, columns):
        for j in columns[1:]:  # Neither answer would help while another column holds text.
            if with_answers(table.column(j)).words().all():
                checked_counts(table, j, hints)
        raise Ambiguous(table.path, "is the first column names or counts?", "ids", "yes", "no")
    return RowNames()


def _evidently_names_rows(table: Table, position: int) -> bool:
    column = names_or_answers(table.column(position))
    name = table.names[position] if table.names else None
    if is_mostly_words(column) or name in _SURELY_UNNAMED:
        return True
    return bool(name and names_ids(name) and _SURELY_ID.search(name) and column.is_distinct())


def _numbers_may_be_ids(table: Table, columns: list[int]) -> bool:
    """Tell whether the numbers of the first column may name the rows."""
    first, *others = (with_answers(table.column(j)) for j in columns[: 1 + SAMPLED])
    name, *next_name = (table.names[j] if table.names else "" for j in columns[:2])
    numbers = first.numbers()
    # R calls a blank name X or X1, but X1 may also be the first of X1, X2 and so on.
    was_blank = UNNAMED.fullmatch(name) and next_name != ["X2"] and not (numbers % 1).any()
    is_named_so = name and (was_blank or names_ids(name))
    is_padded = is_zero_padded(first) and not any(map(is_zero_padded, others[:3]))
    if first.is_distinct() and (is_padded or is_named_so):
        return True
    if counts_up(numbers, least=4):
        return True
    return stands_out(numbers, np.array([column.numbers() for column in others]))
