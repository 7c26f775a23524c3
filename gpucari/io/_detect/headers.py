"""Finding the header of a grid, and what the names of columns suggest."""

import re

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column
from gpucari.io._detect.dialect import has_table_suffix

_MOST_TITLES = 10
UNNAMED = re.compile(r"|Unnamed: 0|\.\.\.1|X|X1")  # what pandas and R make of a blank
ID = re.compile(r"ids?", re.I)
_ID_LIKE = re.compile(
    r"(.*[ _.]|gene|cell|tax|otu|seq|doc|node|user|item)?(id|idx|index|key|name|no|number)s?|"
    r".*(?-i:[a-z]I[dD])|rownames?|rowid"
    r"|(row|item|sample|gene|cell|barcode|doc|document|obs|subject|node|word|term)s?",
    re.I,
)
LABEL_LIKE = re.compile(
    r"(.*[ _.])?(x|v|run|label|cluster|class|classe|group|truth|type)s?\d*", re.I
)


def names_ids(name: str) -> bool:
    """Tell whether a column's name suggests ids."""
    return bool(_ID_LIKE.fullmatch(name.lstrip("#@")))


def headings(grid: Grid, header: bool | None) -> list[int]:
    """Count the rows of title and header above the labels: in two ways if the first is in doubt."""
    codes, words = grid.codes, grid.vocabulary.words
    if header is False or len(codes) == 1:
        return [int(bool(header))]
    if rows := words_above_numbers(grid):
        return [1 if header and codes.shape[1] == 1 and not _is_title(grid) else rows]
    single = not grid.transposed and codes.shape[1] == 1 and len(codes) > 3
    titled = single and words[codes[:2]].all() and _is_title(grid)
    if titled and not any(code in codes[2:] for code in codes[:2, 0]):
        return [2] if _all_repeat(grid.column(0, 2)) else [1] if header else [1, 0]
    header = header or _has_header(grid)
    return [1, 0] if header is None else [int(header)]


def _is_title(grid: Grid) -> bool:
    """Tell whether the first row is a phrase or a comment, or has a blank line after it."""
    text = " ".join(grid.vocabulary.texts(grid.codes[0, :1]))
    return " " in text or text.startswith("#") or grid.line(1) != grid.line(0) + 1


def words_above_numbers(grid: Grid) -> int:
    """Count the rows of title and header: those with text in a column that has numbers below."""
    if not grid.row(0).words().any():
        return 0
    words = np.asfortranarray(grid.vocabulary.words.take(grid.codes))  # quicker by column
    leading = words[: _MOST_TITLES + 1].argmin(axis=0)  # 0 if they are all text
    clear = np.count_nonzero(words, axis=0) == leading
    above = clear & (leading > 0) & (len(words) > 2 * leading - 2)
    rows = int(leading[above].min()) if above.any() else 0
    # A title fills a row only by chance: in a single column, or with as many words.
    gaps = grid.vocabulary.missing[grid.codes[0, 1:]].any()
    return rows if words.shape[1] == 1 or grid.delimiter == " " or gaps else min(rows, 1)


def _has_header(grid: Grid) -> bool | None:
    """Judge a first row that is of the same kinds as the rest. None means that it may be either."""
    first, (rows, width) = grid.row(0), grid.codes.shape
    if width > 1 and grid.vocabulary.missing[first.codes[0]] and grid.column(0, 1).is_distinct():
        return True
    reappears = np.equal(grid.codes[1:], first.codes, order="F").any(axis=0)
    texts = grid.vocabulary.texts(first.codes[:50])
    # Above ids, a name for them shows a header, though its other cells may look like labels.
    over_ids = width > 1 and not reappears[0] and names_ids(texts[0])
    if over_ids and (reappears.any() or not first.words().all()):
        return True if ID.fullmatch(texts[0]) else None
    if not first.is_distinct():
        return False
    counting = (first.numbers() == np.arange(width)).all() and all(map(str.isdigit, texts))
    if counting and has_table_suffix(grid.path):  # pandas's default names
        return True if width > 3 or (width > 1 and not reappears.all()) else None
    if reappears.any():
        return False
    if not first.words().all():
        return None if rows - 1 > width > 1 and _all_repeat(grid.column(0, 1)) else False
    named = any(LABEL_LIKE.fullmatch(x) or ID.fullmatch(x) for x in texts)
    return True if named or _all_repeat(grid.column(-1, 1)) else None


def _all_repeat(column: Column) -> bool:
    return bool((np.unique(column.codes, return_counts=True)[1] > 1).all())
