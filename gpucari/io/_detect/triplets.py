"""Counts as lines of row, column and count, and telling those from a narrow table."""

import re
from typing import NamedTuple

import numpy as np

from gpucari._support.limits import require_room
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column, Table
from gpucari.io._cells.values import (
    answers_as_numbers,
    checked_counts,
    is_zero_padded,
    with_answers,
)
from gpucari.io._count_file import CountFile
from gpucari.io._errors import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._selection import excluded

_SIZES = re.compile(
    r"\A(?:[ \t]*(?:[#%].*)?\n)*[ \t]*"  # after blank lines and comments
    r"(\d{1,18})[ \t,;\n]+(\d{1,18})(?:(?:[ \t,;]+|[ \t,;]*\n[ \t]*)(\d{1,18}))?[ \t,;]*\n"
)
_THREE_CELLS = re.compile(r"\s*[^\s,;]+(?:[ \t,;]+[^\s,;]+){2}[ \t,;]*(?:\n|\Z)")
_ROW = re.compile(
    r"i|(rows?|doc|document|user|cell|sample|source|from|var1)([ _.]?(id|index))?", re.I
)
_COLUMN = re.compile(
    r"j|(col|column|word|term|item|gene|feature|target|to|var2)([ _.]?(id|index))?", re.I
)
_ID_BYTES = 64
_WIDEST = 6  # a table with more columns is never taken for triplets


class Sizes(NamedTuple):
    """What the first lines may declare."""

    shape: tuple[int, int]
    third: int | None  # mostly the number of entries


def split_sizes(text: str) -> tuple[Sizes, str] | None:
    """Return first lines that may give sizes, and the text with those lines left blank."""
    head = _SIZES.match(text[:10_000])
    if not head or not any(map(_THREE_CELLS.match, text[head.end() : 10_000].split("\n")[:3])):
        return None
    sizes = Sizes((int(head[1]), int(head[2])), int(head[3]) if head[3] else None)
    return sizes, "\n" * head[0].count("\n") + text[head.end() :]


def as_triplets(
    content: Grid | Table, hints: Hints, sizes: Sizes | None = None
) -> CountFile | None:
    """Return the sparse table that a file's lines list, or None if the file is a table itself.

    A line is a row, a column and a count. Without a count it is an edge, and counts 1.
    """
    table = content if isinstance(content, Table) else _below_header(content, hints, bool(sizes))
    names = table.names or [""] * table.width
    first = int(
        table.width > 2
        and bool(table.names and table.rows)
        and not names[0]
        and table.column(0).is_row_numbering()
    )
    left_out = excluded(table, hints, strict=False)
    kept = [j for j in range(first, table.width) if j not in left_out]
    width, names = len(kept), [names[j] for j in kept]
    if (
        not table.rows
        or width < 2
        or (width > _WIDEST and not hints.triplets)
        or (sizes and width != 3)
    ):
        if hints.triplets and not sizes:
            raise ValueError(
                f"{table.path} has {width} columns of {table.rows} lines, and so no triplets"
            )
        return None
    if moved := width == 3 and not sizes and (place := _place_of_counts(table, kept, names)) < 2:
        kept.append(kept.pop(place))
        names.append(names.pop(place))
    columns = [table.column(j) for j in kept[:3]]
    if sizes and sizes.third is None:
        if not hints.triplets and _could_be_named_rows(columns):
            question = "is the first line the sizes of triplets, or a header?"
            raise ambiguity(table.path, question, "triplets", "yes", "no")
    elif sizes and not _fit_sizes(columns, sizes):
        return None
    elif not hints.triplets:
        # Before a count, yes and no are names. Before more of their kind, they are cells.
        answers = list(map(with_answers, columns))
        judged = columns if answers[-1] is columns[-1] else answers
        if (listed := _are_triplets(judged, names, hints, bool(sizes))) is False:
            return None
        if listed is None or width > 3 or moved:
            third = {2: "", 3: " and a count"}.get(width, ", a count and cells to ignore")
            question = f"is each line {width} counts, or a row, a column{third}?"
            raise ambiguity(table.path, question, "triplets", "yes", "no")
    excluded(table, hints)  # Now that the header is known, a name that it lacks is an error.
    counts = checked_counts(table, kept[2], hints) if width > 2 else np.ones(table.rows)
    for j, column in enumerate(columns[:2]):
        strays = column.words() & (column.words().mean() < 0.5 and bool(sizes))
        gaps = column.vocabulary.missing[column.codes]
        table.refuse(gaps | strays, kept[j], "the position is missing, or no number")
    return _assembled(table, columns[:2], counts, sizes, "triplets" if width > 2 else "edges")


def _place_of_counts(table: Table, kept: list[int], names: list[str]) -> int:
    """Return which of three columns is the only one with numbers, or is not named as a position."""
    numeric = [with_answers(table.column(j)).words().mean() <= 0.5 for j in kept]
    if sum(numeric) == 1:
        return numeric.index(True)
    return next((j for j in (2, 1, 0) if _name_positions(names[:j] + names[j + 1 :])), 2)


def _below_header(grid: Grid, hints: Hints, sized: bool) -> Table:
    words, texts = grid.row(0).words(), grid.vocabulary.texts(grid.codes[0, :2])
    header = words[-3:].all() if sized else words[min(len(words), 4) - 1 :][0]
    if header and len(words) > 2 and not _name_positions(texts):
        first = answers_as_numbers(grid).row(0)
        header = first.words()[min(len(words), 4) - 1] and np.isnan(first.numbers()[1])
    if len(words) == 2 and header and grid.column(1, 1).words().any():  # edges between names
        header = _name_positions(texts) or hints.header
    return grid.table(int(bool(header if hints.header is None else hints.header)), commented=True)


def _name_positions(names: list[str]) -> bool:
    pair = names[0].lstrip("#"), names[1]
    return any(_ROW.fullmatch(a) and _COLUMN.fullmatch(b) for a, b in (pair, pair[::-1]))


def _could_be_named_rows(columns: list[Column]) -> bool:
    """Tell two columns of counts after the rows' names, above which R writes no heading."""
    named = columns[0].words().all() or (
        len(columns[0].codes) > 2 and columns[0].is_row_numbering()
    )
    return bool(named and not columns[1].words().any())


def _are_positions(numbers: np.ndarray) -> bool:
    return bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())


def _fit_sizes(columns: list[Column], sizes: Sizes) -> bool:
    """Tell whether a first line of three numbers gives the sizes, and is not itself an entry."""
    places = np.array([column.numbers() for column in columns[:2]]).T
    if not (places <= sizes.shape).all():
        return False
    # The third number may be something else, such as a number of clusters. The line is then known
    # by standing before sorted entries, or by lying just past positions that count from 0.
    ends = places.max(axis=0) + (places.min() == 0)
    rising = len(places) > 3 and any((np.diff(own) >= 0).all() for own in places.T)
    repeated = (places == sizes.shape).all(axis=1).any()
    evident = (ends == sizes.shape).all() and (rising or repeated or places.min() == 0)
    return sizes.third == len(places) or bool(evident)


def _are_triplets(
    columns: list[Column], names: list[str], hints: Hints, sized: bool
) -> bool | None:
    """Judge whether the first two columns are positions. None means that they may be."""
    numbers, text = [x.numbers() for x in columns], [x.words().mean() > 0.5 for x in columns]
    if _name_positions(names) and not any(text[2:]):
        return True
    if any(text[2:]) or not all(text[j] or _are_positions(numbers[j]) for j in (0, 1)):
        return False
    if text[1] and (len(names) == 3 or not columns[0].is_distinct()):
        return True
    if hints.ids is not None or text[1]:
        return False
    (_, i, rows), (_, j, others) = (
        np.unique(
            columns[x].codes if text[x] else numbers[x], return_inverse=True, return_counts=True
        )
        for x in (0, 1)
    )
    n, cells = len(i), i * len(others) + j
    repeats = n - len(np.unique(cells))
    if max(len(rows), len(others)) == n and not sized:
        return False
    ordered = (np.diff(cells) >= 0).all() or (np.diff(j * len(rows) + i) >= 0).all()
    # Triplets seldom list a cell twice. Edges do so to count it, and then still fill many cells.
    if repeats > n // 100:
        return None if n - repeats >= (10 if ordered else 50 if len(names) == 2 else n) else False
    # This many repeated (row, column) pairs are expected if the two columns are independent counts.
    by_chance = (rows @ rows - n) / n * (others @ others - n) / n / 2
    counted = all(text[x] or numbers[x].min() <= 1 for x in (0, 1))
    if sized or (ordered and counted and n >= 10 and not repeats) or by_chance > 20 + 10 * repeats:
        return True if len(columns) == 3 or text[0] else None
    usual = len(names) == 3 and ((numbers[2] != 0).all() or n == len(rows) * len(others))
    return (
        None
        if n >= 6 and (ordered or (counted and usual) or by_chance > 3 + 3 * repeats)
        else False
    )


def _assembled(
    table: Table, columns: list[Column], counts: np.ndarray, sizes: Sizes | None, kind: str
) -> CountFile:
    from scipy.sparse import coo_array

    notes = ["sizes above them"] * bool(sizes)
    from_zero = any(0 in column.numbers() for column in columns)
    places, ids = [], []
    for axis, (name, column) in enumerate(zip(("row", "column"), columns, strict=True)):
        own, names = _mentioned(column)
        numbers = column.numbers()
        if sizes and _are_positions(numbers) and len(np.unique(numbers)) == len(names):
            size = sizes.shape[axis]
            require_room(f"the ids of {table.path}", (size,), _ID_BYTES, "is its header right?")
            # An axis that has neither 0 nor its size counts as the other one does.
            base = int(0 not in numbers and (size in numbers or not from_zero))
            own = numbers.astype(np.int64) - base
            if len(names) < size:
                names = np.arange(base, base + size).astype(f"U{len(str(size))}")
        elif _are_positions(numbers) and numbers.max() - numbers.min() >= len(names):
            notes.append(f"{name} numbers that never occur are no {name}s")
        if sizes and own.max() >= sizes.shape[axis]:
            raise ValueError(f"{table.path}: an entry lies outside its shape, {sizes.shape}")
        places.append(own)
        ids.append(names)
    cells = coo_array((counts, tuple(places)), tuple(map(len, ids)))
    facts = [f"{len(ids[0]):,} rows", f"{len(ids[1]):,} columns", f"{table.rows:,} {kind}"]
    return CountFile(cells, ids[0], ids[1], "; ".join(facts + notes + table.notes))


def _mentioned(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's place among the ids that a column mentions, and those ids as written.

    Serial numbers are put in rising order. Other ids keep the order in which they first occur.
    """
    codes, firsts, places = np.unique(column.codes, return_index=True, return_inverse=True)
    numbers = column.vocabulary.numbers[codes]
    if _are_positions(numbers) and numbers.max() < 100 * len(codes) + 1000:
        _, order, merged = np.unique(numbers, return_index=True, return_inverse=True)
        # 1 and 1.0 are one id, but 1 and 01 are two.
        if len(order) == len(codes) or not is_zero_padded(column):
            return merged[places], column._replace(codes=codes[order]).texts()
    order = firsts.argsort()
    return order.argsort()[places], column._replace(codes=codes[order]).texts()
