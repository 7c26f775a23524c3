"""Deciding which columns of a table hold row numbers, ids and partitions, in any format."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from gpucari.io._cells.table import Column, Table
from gpucari.io._detect.headers import ID, LABEL_LIKE, UNNAMED, names_ids
from gpucari.io._errors import advice, ambiguity, quoted
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen, column_of_ids, matches

_CLUSTER_WORD = re.compile("cluster|label|class|group|module|community|type", re.I)
# With so few items, a real partition may give each one a cluster of its own.
_FEW_ITEMS = 4


class Roles(NamedTuple):
    """The positions of a table's columns."""

    numbers: int | None  # the one that only counts the rows
    ids: int | None  # -1 for those that the format keeps
    partitions: list[int]
    skipped: list[int]  # others in which no value repeats
    weights: int | None


def roles_of(table: Table, hints: Hints) -> Roles:
    """Give each column that is needed its role."""
    names = table.names or [""] * table.width
    patterns = [x for x in hints.patterns or () if x != "*"]
    by_name = set(itertools.chain(*(matches(x, names) for x in patterns)))
    weights = None
    if hints.weights is not None:
        weights = chosen(table.path, table.names, table.width, Hints(select=(hints.weights,)))[0]
        by_name.add(weights)
    index, ids = _index_and_ids(table, names, by_name, hints)
    others = [j for j in range(table.width) if j not in (index, ids, weights)]
    if not others:
        raise ValueError(f"{table.path} has ids and no labels")
    own = table.names and [names[j] for j in others]
    wanted = [others[i] for i in chosen(table.path, own, len(others), hints)]
    skipped = []
    if len(wanted) > 1 and table.rows > _FEW_ITEMS and hints.ids not in (False, 0):
        skipped = [j for j in wanted if j not in by_name and _could_be_ids(table.column(j))]
    if len(skipped) == len(wanted):
        remedy = ("select", names[wanted[0]]) if table.names else ("ids", "no")
        raise ValueError(
            f"{table.path} holds no partition, because no value repeats in any column; "
            f"if the first is a partition all the same, say {advice(*remedy, path=table.path)}"
        )
    numbers = index if index is not None and table.column(index).is_row_numbering() else None
    return Roles(numbers, ids, [j for j in wanted if j not in skipped], skipped, weights)


def _index_and_ids(
    table: Table, names: list[str], by_name: set[int], hints: Hints
) -> tuple[int | None, int | None]:
    """Return the column of an index that pandas or R added, and that of the ids, or None."""
    # A plain yes or no may be meant for another file, so it does not overrule a typed format.
    stated = table.ids is not None or (table.locate is None and (table.flipped or table.transposed))
    if hints.ids and not isinstance(hints.ids, bool | np.bool_):
        ids = column_of_ids(table, hints.ids)
        counted = ids and UNNAMED.fullmatch(names[0]) and table.column(0).is_row_numbering()
        return 0 if counted else None, ids
    if table.ids is not None:
        return None, -1
    if hints.ids is not None and not stated:
        return None, 0 if hints.ids else None
    if table.width == 1:
        return None, 0 if ID.fullmatch(names[0]) else None
    first, unnamed = table.column(0), UNNAMED.fullmatch(names[0]) and 0 not in by_name
    index = bool(table.names and unnamed and (not names[0] or first.is_distinct()))
    numbered = bool(unnamed and (index or table.rows > 2) and first.is_row_numbering())
    start, found = int(numbered or index), None
    if table.width > start + 1:
        found = next((j for j, name in enumerate(names) if ID.fullmatch(name)), None)
        if found is None and (numbered or not index):
            found = _search_for_ids(
                table, names, [j for j in range(start, table.width) if j not in by_name]
            )
    if found is None:
        return (0, None) if numbered else (None, 0 if index else None)
    return 0 if start else None, found


def _search_for_ids(table: Table, names: list[str], free: list[int]) -> int | None:
    """Return the likeliest ids among the `free` columns, which the user did not ask for by name."""
    if not free:
        return None
    first = table.column(free[0])
    if table.rows <= 2:
        numeric = not any(table.column(j).words().any() for j in range(free[0] + 1, table.width))
        return free[0] if table.rows == 2 and first.words().all() and numeric else None
    if first.is_distinct() and first.words().all():
        return free[0]
    named = [j for j in free if names_ids(names[j]) and not _CLUSTER_WORD.search(names[j])]
    for j in named:
        if table.column(j).is_distinct():
            return j
    # Ids that repeat by mistake must not pass for a partition. They are refused later, when the
    # files are paired.
    share = first.distinct_share()
    if share > 0.85 and first.words().all() and not LABEL_LIKE.fullmatch(names[free[0]]):
        return free[0]
    if free[0] in named and share > 0.5 and free[0] <= 1:
        return free[0]
    distinct = [j for j in free if _could_be_ids(table.column(j))]
    words = [j for j in distinct if table.column(j).words().all()]
    if words or (distinct and table.rows > _FEW_ITEMS):
        return (words or distinct)[0]
    nearly = share > 0.85 and not free[0] and not LABEL_LIKE.fullmatch(names[0])
    for j in distinct[:1] or [0] * (nearly and _is_whole(first)):
        which = (
            f"{'line' if table.transposed else 'column'} {quoted(names[j]) if names[j] else j + 1}"
        )
        flag, answer = "header" if table.transposed else "ids", str(j + 1) if j else "yes"
        raise ambiguity(table.path, f"is {which} ids or labels?", flag, answer, "no")
    return None


def _is_whole(column: Column) -> bool:
    return not (column.numbers() % 1 > 0).any()


def _could_be_ids(column: Column) -> bool:
    """Tell a column without gaps in which no value repeats. Fractions are rather measurements."""
    if not column.is_distinct() or "" in column.vocabulary.texts(np.sort(column.codes)[[0, -1]]):
        return False
    return _is_whole(column)
