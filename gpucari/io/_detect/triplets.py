"""The plan under which each line is a row, a column and a count, if the file is no narrow table.

A line without a count is an edge, and counts 1.
"""

import re
from typing import NamedTuple

import numpy as np

from gpucari.io._cells.grid import Grid, Planned
from gpucari.io._cells.table import Column, Table
from gpucari.io._cells.values import with_answers
from gpucari.io._detect.evidence import is_mostly_words
from gpucari.io._detect.headers import header_rows
from gpucari.io._detect.ids import has_index
from gpucari.io._detect.names import name_positions
from gpucari.io._detect.numbering import are_positions, numberings
from gpucari.io._detect.outline import Outline
from gpucari.io._errors import Ambiguous
from gpucari.io._hints import Hints
from gpucari.io._plan import Layout, Roles
from gpucari.io._selection import excluded_columns

_SIZES = re.compile(
    r"\A(?:[ \t]*(?:[#%].*)?\n)*[ \t]*"  # after blank lines and comments
    r"(\d{1,18})[ \t,;\n]+(\d{1,18})(?:(?:[ \t,;]+|[ \t,;]*\n[ \t]*)(\d{1,18}))?[ \t,;]*\n"
)
_THREE_CELLS = re.compile(r"\s*[^\s,;]+(?:[ \t,;]+[^\s,;]+){2}[ \t,;]*(?:\n|\Z)")
_HEAD = 10_000  # the characters in which sizes are looked for
_WIDEST = 6  # a table with more columns is never taken for triplets
# So many lines, or distinct cells, are needed before an order or a lack of repeats counts.
_FEWEST_IN_DOUBT = 6
_FEWEST_IN_ORDER = 10
_FEWEST_EDGES = 50


class Sizes(NamedTuple):
    """What the first lines may declare."""

    shape: tuple[int, int]
    third: int | None  # mostly the number of entries


def split_sizes(text: str) -> tuple[Sizes, str] | None:
    """Return first lines that may give sizes, and the text with those lines left blank."""
    head = _SIZES.match(text[:_HEAD])
    if not head or not any(map(_THREE_CELLS.match, text[head.end() : _HEAD].split("\n")[:3])):
        return None
    sizes = Sizes((int(head[1]), int(head[2])), int(head[3]) if head[3] else None)
    return sizes, "\n" * head[0].count("\n") + text[head.end() :]


def plan_triplets(cells: Grid | Table, hints: Hints, sizes: Sizes | None = None) -> Planned | None:
    """Plan a file as triplets or edges, or return None if it is a table."""
    n_above = 0
    if isinstance(cells, Grid):
        (n_above,) = header_rows(cells, "sized triplets" if sizes else "triplets", hints)
    outline = Outline(cells, hints, n_above, may_use_comment=True)
    table = outline.table
    start = int(table.width > 2 and has_index(table))
    excluded = excluded_columns(table, hints.exclude or ())
    kept = [j for j in range(start, table.width) if j not in excluded]
    is_too_wide = len(kept) > _WIDEST and not hints.triplets
    if not table.rows or len(kept) < 2 or is_too_wide or (sizes and len(kept) != 3):
        if hints.triplets and not sizes:
            raise ValueError(
                f"{table.path} has {len(kept)} columns of {table.rows} lines, and so no triplets"
            )
        return None
    in_order = _with_count_last(table, kept) if len(kept) == 3 and not sizes else kept
    if not _lists_cells(table, in_order, in_order != kept, sizes, hints):
        return None
    roles = Roles(values=tuple(in_order[2:3]), ids=tuple(in_order[:2]))
    shape = sizes.shape if sizes else None
    axes = numberings(table.path, [table.column(j) for j in roles.ids], shape, hints.positions)
    excluded_ids = tuple(x for x in hints.exclude or () if not excluded_columns(table, [x]))
    layout: Layout = "triplets" if roles.values else "edges"
    return outline.planned(
        layout, roles, numberings=axes, stated_shape=shape, excluded_ids=excluded_ids
    )


def _names(table: Table, columns: list[int]) -> list[str]:
    return [table.names[j] if table.names else "" for j in columns]


def _with_count_last(table: Table, kept: list[int]) -> list[int]:
    """Find the count: the only one of three columns with numbers, or not named as a position."""
    numeric = [j for j in kept if not is_mostly_words(with_answers(table.column(j)))]
    for count in numeric if len(numeric) == 1 else reversed(kept):
        positions = [j for j in kept if j != count]
        if len(numeric) == 1 or name_positions(_names(table, positions)):
            return [*positions, count]
    return kept


def _lists_cells(
    table: Table, kept: list[int], is_reordered: bool, sizes: Sizes | None, hints: Hints
) -> bool:
    """Tell whether the lines list cells, and ask if they only may."""
    columns = [table.column(j) for j in kept[:3]]
    if sizes and sizes.third is None:
        if not hints.triplets and _could_be_named_rows(columns):
            question = "is the first line the sizes of triplets, or a header?"
            raise Ambiguous(table.path, question, "triplets", "yes", "no")
        return True
    if sizes and not _fit_sizes(columns, sizes):
        return False
    if hints.triplets:
        return True
    # Before a count, yes and no are names. Before more of their kind, they are cells.
    if with_answers(columns[-1]) is not columns[-1]:
        columns = list(map(with_answers, columns))
    verdict = _by_kinds(columns, _names(table, kept), hints, bool(sizes))
    if verdict is False:
        return False
    if verdict is None or len(kept) > 3 or is_reordered:
        third = {2: "", 3: " and a count"}.get(len(kept), ", a count and cells to ignore")
        question = f"is each line {len(kept)} counts, or a row, a column{third}?"
        raise Ambiguous(table.path, question, "triplets", "yes", "no")
    return True


def _could_be_named_rows(columns: list[Column]) -> bool:
    """Tell two columns of counts after the rows' names, above which R writes no heading."""
    first, second, _ = columns
    is_numbered = len(first.codes) > 2 and first.is_row_numbering()
    return bool((first.words().all() or is_numbered) and not second.words().any())


def _fit_sizes(columns: list[Column], sizes: Sizes) -> bool:
    """Tell whether a first line of three numbers gives the sizes, and is not itself an entry."""
    places = np.array([column.numbers() for column in columns[:2]]).T
    if not (places <= sizes.shape).all():
        return False
    if sizes.third == len(places):
        return True
    # The third number may be something else, such as a number of clusters. The line is then known
    # by standing before sorted entries, or by lying just past positions that count from 0.
    is_from_zero = places.min() == 0
    is_sorted = len(places) > 3 and any((np.diff(axis) >= 0).all() for axis in places.T)
    is_repeated = (places == sizes.shape).all(axis=1).any()
    reaches_both = (places.max(axis=0) + is_from_zero == sizes.shape).all()
    return bool(reaches_both and (is_sorted or is_repeated or is_from_zero))


def _by_kinds(columns: list[Column], names: list[str], hints: Hints, is_sized: bool) -> bool | None:
    """Judge by names and text whether the first two columns are positions. None means maybe."""
    is_text = list(map(is_mostly_words, columns))
    if any(is_text[2:]):
        return False
    if name_positions(names):
        return True
    if not all(is_text[j] or are_positions(columns[j].numbers()) for j in (0, 1)):
        return False
    if is_text[1]:
        return len(names) == 3 or not columns[0].is_distinct()
    if hints.ids is not None:
        return False
    return _by_repeats(columns, is_text[0], len(names), is_sized)


def _by_repeats(columns: list[Column], is_named: bool, width: int, is_sized: bool) -> bool | None:
    """Judge by the order of the pairs in the first two columns, and by how seldom they repeat."""
    keys = columns[0].codes if is_named else columns[0].numbers(), columns[1].numbers()
    (_, i, in_row), (_, j, in_column) = (
        np.unique(axis, return_inverse=True, return_counts=True) for axis in keys
    )
    n = len(i)
    if max(len(in_row), len(in_column)) == n and not is_sized:
        return False
    by_row = i * len(in_column) + j
    by_column = j * len(in_row) + i
    is_sorted = (np.diff(by_row) >= 0).all() or (np.diff(by_column) >= 0).all()
    n_repeats = n - len(np.unique(by_row))
    # Triplets seldom list a cell twice. Edges do so to count it, and then still fill many cells.
    if n_repeats > n // 100:
        if is_sorted:
            return None if n - n_repeats >= _FEWEST_IN_ORDER else False
        return None if width == 2 and n - n_repeats >= _FEWEST_EDGES else False
    # This many repeated pairs are expected if the two columns are independent counts.
    by_chance = (in_row @ in_row - n) / n * (in_column @ in_column - n) / n / 2
    are_counted = (is_named or keys[0].min() <= 1) and keys[1].min() <= 1
    is_neat = is_sorted and are_counted and n >= _FEWEST_IN_ORDER and not n_repeats
    if is_sized or is_neat or by_chance > 20 + 10 * n_repeats:
        return True if len(columns) == 3 or is_named else None
    is_complete = n == len(in_row) * len(in_column)
    is_usual = width == 3 and ((columns[2].numbers() != 0).all() or is_complete)
    has_a_sign = is_sorted or (are_counted and is_usual) or by_chance > 3 + 3 * n_repeats
    return None if n >= _FEWEST_IN_DOUBT and has_a_sign else False
