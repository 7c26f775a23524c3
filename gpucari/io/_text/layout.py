"""What the first rows and columns of a grid are: a header, row numbers, ids, or labels."""

import re
from typing import NamedTuple

import numpy as np

from gpucari.io._faults import ambiguity, quoted
from gpucari.io._hints import Hints
from gpucari.io._text.bulk import EXACT
from gpucari.io._text.grid import Grid
from gpucari.io._text.splitting import has_table_suffix

_MOST_TITLES = 10
_UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1|X|X1")  # what pandas and R make of a blank
_ID = re.compile(r"ids?", re.I)
_ID_LIKE = re.compile(
    r"(.*[ _.])?(id|idx|index|key|name|no|number)s?|.*(?-i:[a-z]I[dD])|rownames?|rowid"
    r"|(row|item|sample|gene|cell|barcode|doc|document|obs|subject|node|word|term)s?",
    re.I,
)
_LABEL_LIKE = re.compile(
    r"(.*[ _.])?(x|v|run|label|cluster|class|classe|group|truth|type)s?\d*", re.I
)


def is_word(cells: np.ndarray) -> np.ndarray:
    """Tell which cells hold text."""
    return cells >= EXACT


def names_ids(name: str) -> bool:
    """Tell whether a column's name suggests ids."""
    return bool(_ID_LIKE.fullmatch(name))


def headings(grid: Grid, hints: Hints) -> list[int]:
    """Count the rows of title and header above the labels: in two ways if the first is in doubt."""
    cells = grid.cells
    if hints.header is False or len(cells) == 1:
        return [int(bool(hints.header))]
    if rows := words_above_numbers(grid):
        return [rows]
    first, body = cells[0], cells[1:]
    # A title above a single column of text: a phrase, or a line that a blank one follows.
    if not grid.transposed and cells.shape[1] == 1 and len(body) > 2 and is_word(cells[:2]).all():
        apart = " " in grid.text(first[0]) or grid.lines[:2] != [grid.lines[0], grid.lines[0] + 1]
        if apart and not np.isin(cells[:2], cells[2:]).any():
            return [2] if _all_repeat(cells[2:, 0]) else [1, 0]
    header = hints.header or _has_header(grid, first, body)
    return [1, 0] if header is None else [int(header)]


def words_above_numbers(grid: Grid) -> int:
    """Count the rows of title and header: those with text in a column that has numbers below."""
    cells = grid.cells
    if not is_word(cells[0]).any():
        return 0
    words = is_word(cells)
    leading = words[: _MOST_TITLES + 1].argmin(axis=0)  # 0 if they are all text
    above = (words.sum(axis=0) == leading) & (leading > 0) & (len(cells) > 2 * leading - 2)
    rows = int(leading[above].min()) if above.any() else 0
    # A title fills a row only by chance: in a single column, or with as many words.
    by_chance = cells.shape[1] == 1 or grid.delimiter == " " or np.isnan(cells[0, 1:]).any()
    return rows if by_chance else min(rows, 1)


def _has_header(grid: Grid, first: np.ndarray, body: np.ndarray) -> bool | None:
    """Judge a first row that is of the same kinds as the rest. None means that it may be either."""
    if len(first) > 1 and np.isnan(first[0]) and _is_distinct(body[:, 0]):
        return True
    if not _is_distinct(first):
        return False
    reappears = (body == first).any(axis=0)
    if has_table_suffix(grid.path) and (first == np.arange(len(first))).all():  # pandas's default
        return True if len(first) > 3 or (len(first) > 1 and not reappears.all()) else None
    if reappears.any():
        return False
    if not is_word(first).all():
        return (
            None if len(first) > 1 and len(body) > len(first) and _all_repeat(body[:, 0]) else False
        )
    named = any(_LABEL_LIKE.fullmatch(x) or _ID.fullmatch(x) for x in map(grid.text, first[:50]))
    return True if named or _all_repeat(body[:, -1]) else None


def _is_distinct(cells: np.ndarray) -> bool:
    return all(len(np.unique(part)) == len(part) for part in (cells[:100], cells))


def _all_repeat(cells: np.ndarray) -> bool:
    return bool((np.unique(cells, return_counts=True)[1] > 1).all())


def counts_rows(grid: Grid, column: np.ndarray) -> bool:
    """Tell whether a column only counts 0, 1, 2... or 1, 2, 3..., or V1, V2, V3... as R does."""
    if column[0] in (0, 1):
        return all((np.diff(part) == 1).all() for part in (column[:100], column))
    return all(grid.text(cell) == f"V{i}" for i, cell in enumerate(map(float, column), 1))


class Margin(NamedTuple):
    """The columns of a grid that hold no labels."""

    numbers: int | None = None  # the one with row numbers, or with an index beside the ids
    ids: int | None = None


def margin(grid: Grid, body: np.ndarray, names: list[str] | None, hints: Hints) -> Margin:
    """Find the columns of row numbers and of ids."""
    n, width = body.shape
    if hints.ids is not None:
        return Margin(ids=0 if hints.ids else None)
    if width == 1:
        return Margin(ids=0 if names and _ID.fullmatch(names[0]) else None)
    unnamed = names is None or bool(_UNNAMED.fullmatch(names[0]))
    index = names is not None and unnamed and (not names[0] or _is_distinct(body[:, 0]))
    numbered = unnamed and (index or n > 2) and counts_rows(grid, body[:, 0])
    without_ids = Margin(numbers=0) if numbered else Margin(ids=0 if index else None)
    first = int(numbered or index)
    if width <= first + 1:
        return without_ids
    ids = next((column for column, name in enumerate(names or []) if _ID.fullmatch(name)), None)
    if ids is None and (numbered or not index):
        ids = _named_ids(body, first, names)
        if (
            ids is None
            and not (names and names[first] in (hints.patterns or ()))
            and _holds_ids(grid, body, first, names)
        ):
            ids = first
    return without_ids if ids is None else Margin(0 if first else None, ids)


def _named_ids(body: np.ndarray, first: int, names: list[str] | None) -> int | None:
    """Find a column that is named like ids and holds them, unless the first holds some."""
    if len(body) <= 2 or (is_word(body[:, first]).all() and _is_distinct(body[:, first])):
        return None
    for column, name in enumerate(names or []):
        like = column >= first and names_ids(name)
        if (
            like
            and not name.lower().startswith(("cluster", "label"))
            and _is_distinct(body[:, column])
        ):
            return column
    return None


def _holds_ids(grid: Grid, body: np.ndarray, column: int, names: list[str] | None) -> bool:
    """Judge the first column after any row numbers."""
    name, cells, rest = names[column] if names else "", body[:, column], body[:, column + 1 :]
    if len(body) <= 2:
        return len(body) == 2 and bool(is_word(cells).all()) and not is_word(rest).any()
    # Not all need be distinct: ids that repeat by mistake must not pass for a partition.
    if any(len(np.unique(part)) <= 0.85 * len(part) for part in (cells[:1000], cells)):
        return False
    if names_ids(name):
        return True
    if is_word(cells).all() and not (is_word(rest).any() and np.isin(cells, rest).any()):
        return True
    measured = (cells != np.floor(cells)).any()
    if len(body) > 7 and column == 0 and not measured and not _LABEL_LIKE.fullmatch(name):
        question = f"is the first column{f', {quoted(name)},' * bool(name)} ids or labels?"
        raise ambiguity(grid.path, question, "ids", "yes", "no")
    return False
