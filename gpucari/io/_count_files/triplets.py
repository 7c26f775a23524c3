"""Counts as lines of row, column and count, and telling those from a table of three columns."""

import re
from typing import Any, NamedTuple

import numpy as np

from gpucari.io._count_files.count_file import CountFile
from gpucari.io._count_files.grids import check_counts
from gpucari.io._faults import ambiguity
from gpucari.io._hints import Hints
from gpucari.io._text.grid import Grid
from gpucari.io._text.layout import counts_rows, is_word

_SIZES = re.compile(
    r"\A(?:[ \t]*(?:[#%].*)?\n)*[ \t]*"  # after blank lines and comments
    r"(\d{1,18})[ \t,;]+(\d{1,18})(?:[ \t,;]+(\d{1,18}))?[ \t,;]*\n"
)
_THREE_CELLS = re.compile(r"\s*[^\s,;]+(?:[ \t,;]+[^\s,;]+){2}[ \t,;]*(?:\n|\Z)")
_ROW = re.compile(
    r"i|(rows?|doc|document|user|cell|sample|source|from|var1)([ _.]?(id|index))?", re.I
)
_COLUMN = re.compile(
    r"j|(col|column|word|term|item|gene|feature|target|to|var2)([ _.]?(id|index))?", re.I
)


class Sizes(NamedTuple):
    """What a first line declares."""

    shape: tuple[int, int]
    entries: int | None


def split_sizes(text: str) -> tuple[Sizes, str] | None:
    """Return a first line that may give sizes, and the text with that line left blank."""
    head = _SIZES.match(text[:10_000])
    if not head or not any(map(_THREE_CELLS.match, text[head.end() : 10_000].split("\n")[:3])):
        return None
    rest, entries = text[head.end() :], head[3] and int(head[3])
    if head[3] and entries != sum(1 for _ in re.finditer(r"^[ \t]*[^\s#%,;]", rest, re.M)):
        return None
    return Sizes((int(head[1]), int(head[2])), entries or None), "\n" * head[0].count("\n") + rest


def as_triplets(grid: Grid, hints: Hints, sizes: Sizes | None = None) -> CountFile | None:
    """Return the sparse table of a grid of triplets, or None if the grid is a table itself."""
    top = int(
        is_word(grid.cells[0, -3 if sizes else -1 :]).all()
        if hints.header is None
        else hints.header
    )
    body, names = grid.cells[top:], grid.names(top, commented=True)
    if (
        body.shape[1] == 4
        and len(body)
        and not (names and names[0])
        and names
        and counts_rows(grid, body[:, 0])
    ):
        body, names = body[:, 1:], names[1:]
    if body.shape[1] != 3 or not len(body):
        if hints.triplets:
            raise ValueError(
                f"{grid.path} has {body.shape[1]} columns of {len(body)} lines, and so no triplets"
            )
        return None
    declared = hints.triplets or (sizes and not sizes.entries)
    if sizes and not sizes.entries and not hints.triplets and _could_be_named_rows(grid, body):
        question = "is the first line the sizes of triplets, or a header?"
        raise ambiguity(grid.path, question, "triplets", "yes", "no")
    if sizes and not declared and not (body[:, :2] <= sizes.shape).all():
        return None
    if not declared and not _are_triplets(grid, body, names, hints, bool(sizes)):
        return None
    first = grid.cells.shape[1] - 3
    check_counts(grid, top, first + 2, hints.signed)
    strays = is_word(body[:, :2]) & (is_word(body[:, :2]).mean(axis=0) < 0.5) & bool(sizes)
    for row, column in np.argwhere(np.isnan(body[:, :2]) | strays)[:1].tolist():
        raise ValueError(
            f"{grid.where(top + row, first + column, top)}: the position is missing, or no number"
        )
    return _assembled(grid, body, sizes)


def _could_be_named_rows(grid: Grid, body: np.ndarray) -> bool:
    """Tell two columns of counts after the rows' names, above which R writes no heading."""
    named = is_word(body[:, 0]).all() or (len(body) > 2 and counts_rows(grid, body[:, 0]))
    return bool(named and not is_word(body[:, 1]).any())


def _are_positions(cells: np.ndarray) -> bool:
    return bool(((cells >= 0) & (cells == np.floor(cells)) & ~is_word(cells)).all())


def _are_triplets(
    grid: Grid, body: np.ndarray, names: list[str] | None, hints: Hints, sized: bool
) -> bool:
    n, text = len(body), is_word(body).mean(axis=0) > 0.5
    if text[2] or not all(text[j] or _are_positions(body[:, j]) for j in (0, 1)):
        return False
    if text[1] or (names and _ROW.fullmatch(names[0]) and _COLUMN.fullmatch(names[1])):
        return True
    if hints.ids is not None:
        return False
    (_, i, rows), (_, j, columns) = (
        np.unique(body[:, axis], return_inverse=True, return_counts=True) for axis in (0, 1)
    )
    cells = i * len(columns) + j
    repeats = n - len(np.unique(cells))
    # Triplets name each cell once, each line often, and no empty cell unless they name all.
    listing = (body[:, 2] != 0).all() or n == len(rows) * len(columns)
    if repeats > n // 100 or (max(len(rows), len(columns)) == n and not sized) or not listing:
        return False
    by_chance = (rows @ rows - n) / n * (columns @ columns - n) / n / 2  # lines with equal cells
    ordered = (np.diff(cells) > 0).all() or (np.diff(j * len(rows) + i) > 0).all()
    counted = all(text[axis] or body[:, axis].min() <= 1 for axis in (0, 1))
    if sized or (ordered and counted and n >= 10) or by_chance > 20 + 10 * repeats:
        return True
    if n >= 6 and (ordered or counted or by_chance > 3 + 3 * repeats):
        question = "is each line a row of three counts, or a row, a column and a count?"
        raise ambiguity(grid.path, question, "triplets", "yes", "no")
    return False


def _assembled(grid: Grid, body: np.ndarray, sizes: Sizes | None) -> CountFile:
    from scipy.sparse import coo_array

    # Without sizes, numbers that are few and far between are ids, not positions.
    numbered = [
        _are_positions(cells) and bool(sizes or cells.max() < 100 * len(np.unique(cells)) + 1000)
        for cells in body.T[:2]
    ]
    base = int(not (body[:, :2][:, numbered] == 0).any())
    places, shape, ids = [], [], list[Any]()
    for axis, cells in enumerate(body.T[:2]):
        if numbered[axis]:
            own, names = cells.astype(np.int64) - base, None
        else:
            distinct, firsts, own = np.unique(cells, return_index=True, return_inverse=True)
            order = firsts.argsort()
            own, names = (
                order.argsort()[own],
                grid.texts(distinct[order], axis=1 if axis == 0 else None),
            )
        places.append(own)
        ids.append(names)
        shape.append(sizes.shape[axis] if sizes and names is None else int(own.max()) + 1)
        if sizes and own.max() >= sizes.shape[axis]:
            raise ValueError(f"{grid.path}: an entry lies outside its shape, {sizes.shape}")
    facts = [f"{shape[0]:,} rows", f"{shape[1]:,} columns", f"{len(body):,} triplets"]
    facts += [f"counted from {base}"] * any(numbered) + ["sizes on the first line"] * bool(sizes)
    table = coo_array((body[:, 2], tuple(places)), tuple(shape))
    return CountFile(table, ids[0], ids[1], "; ".join(facts + grid.notes))
