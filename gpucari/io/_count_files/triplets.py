"""Counts as lines of row, column and count, and telling those from a narrow table."""

import re
from typing import Any, NamedTuple

import numpy as np

from gpucari.io._count_files.cells import answers_as_numbers, checked_counts, with_answers
from gpucari.io._count_files.count_file import CountFile
from gpucari.io._faults import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._selection import excluded
from gpucari.io._table import Column, Table
from gpucari.io._text.grid import Grid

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
        and table.column(0).counts_rows()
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
        if listed is None or width > 3:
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


def _below_header(grid: Grid, hints: Hints, sized: bool) -> Table:
    words, texts = grid.row(0).words(), grid.vocabulary.texts(grid.codes[0, :2])
    header = words[-3:].all() if sized else words[min(len(words), 4) - 1 :][0]
    if header and len(words) > 2 and not _name_positions(texts):
        header = answers_as_numbers(grid).row(0).words()[min(len(words), 4) - 1]
    if len(words) == 2 and header and grid.column(1, 1).words().any():  # edges between names
        header = _name_positions(texts) or hints.header
    return grid.table(int(bool(header if hints.header is None else hints.header)), commented=True)


def _name_positions(names: list[str]) -> bool:
    return bool(_ROW.fullmatch(names[0].lstrip("#")) and _COLUMN.fullmatch(names[1]))


def _could_be_named_rows(columns: list[Column]) -> bool:
    """Tell two columns of counts after the rows' names, above which R writes no heading."""
    named = columns[0].words().all() or (len(columns[0].codes) > 2 and columns[0].counts_rows())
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
    if any(text[2:]) or not all(text[j] or _are_positions(numbers[j]) for j in (0, 1)):
        return False
    if (
        _name_positions(names)
        or (text[1] and not columns[0].is_distinct())
        or (text[1] and len(names) == 3)
    ):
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
    # In triplets no (row, column) occurs twice, though each row and each column occurs often.
    if repeats > n // 100 or (max(len(rows), len(others)) == n and not sized):
        return False
    # This many repeated (row, column) pairs are expected if the two columns are independent counts.
    by_chance = (rows @ rows - n) / n * (others @ others - n) / n / 2
    ordered = (np.diff(cells) > 0).all() or (np.diff(j * len(rows) + i) > 0).all()
    counted = all(text[x] or numbers[x].min() <= 1 for x in (0, 1))
    if sized or (ordered and counted and n >= 10) or by_chance > 20 + 10 * repeats:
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

    def are_positions(column: Column, own: np.ndarray) -> bool:
        # Without sizes, numbers that are few and far between are ids. So are 01 and 1 side by side.
        if not _are_positions(own) or (distinct := len(np.unique(own))) == 0:
            return False
        spellings = column.vocabulary.texts(column.vocabulary.used(column.codes))
        merged = distinct < len(spellings) and any(re.match(r"0\d", x) for x in spellings)
        return not merged and bool(sizes or own.max() < 100 * distinct + 1000)

    numbers = [column.numbers() for column in columns]
    numbered = list(map(are_positions, columns, numbers))
    base = int(not any(0 in own for own, x in zip(numbers, numbered, strict=True) if x))
    places, shape, ids = [], [], list[Any]()
    for axis, column in enumerate(columns):
        if numbered[axis]:
            own, names = numbers[axis].astype(np.int64) - base, None
        else:
            distinct, firsts, own = np.unique(column.codes, return_index=True, return_inverse=True)
            order = firsts.argsort()
            own, names = order.argsort()[own], column._replace(codes=distinct[order]).texts()
        places.append(own)
        ids.append(names)
        shape.append(sizes.shape[axis] if sizes and names is None else int(own.max()) + 1)
        if sizes and own.max() >= sizes.shape[axis]:
            raise ValueError(f"{table.path}: an entry lies outside its shape, {sizes.shape}")
    facts = [f"{shape[0]:,} rows", f"{shape[1]:,} columns", f"{table.rows:,} {kind}"]
    facts += [f"counted from {base}"] * any(numbered) + ["sizes above them"] * bool(sizes)
    cells = coo_array((counts, tuple(places)), tuple(shape))
    return CountFile(cells, ids[0], ids[1], "; ".join(facts + table.notes))
