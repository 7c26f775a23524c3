"""How many rows of a text or a sheet stand above its values. Every rule for headers is here.

The user's word comes first. Then comes the sign that labels and tables share, which is text above
numbers, and last the weaker signs that each kind of content has.
"""

from typing import Literal

import numpy as np

from gpucari.io._cells.grid import Grid
from gpucari.io._cells.table import Column
from gpucari.io._detect.evidence import SAMPLED, answers_as_numbers, counts_up, stands_out
from gpucari.io._detect.names import ID, LABEL_LIKE, has_table_suffix, name_positions, names_ids
from gpucari.io._errors import Ambiguous
from gpucari.io._hints import Hints

Content = Literal["labels", "table", "triplets", "sized triplets"]

_MOST_TITLES = 10
_IN_DOUBT = [1, 0]  # the first row may be names, or values
_COUNT_COLUMN = 3  # the last place at which triplets have their count, after an index


def header_rows(grid: Grid, content: Content, hints: Hints) -> list[int]:
    """Return the numbers of rows of title and header that fit, the likeliest first.

    Only labels are ever left in doubt, since another file's length may settle theirs.
    """
    if hints.header is False:
        return [0]
    if content == "labels":
        return _above_labels(grid, bool(hints.header))
    if content == "table":
        return [_above_table(answers_as_numbers(grid), hints)]
    return [int(hints.header or _heads_triplets(grid, content == "sized triplets"))]


def _text_above_numbers(grid: Grid) -> int:
    """Count the first rows that have text in a column with only numbers below."""
    if not grid.row(0).words().any():
        return 0
    is_word = np.asfortranarray(grid.vocabulary.words.take(grid.codes))  # quicker by column
    n_rows, width = is_word.shape
    n_leading = is_word[: _MOST_TITLES + 1].argmin(axis=0)  # 0 if they are all text
    has_no_others = np.count_nonzero(is_word, axis=0) == n_leading
    shows_header = has_no_others & (n_leading > 0) & (n_rows > 2 * n_leading - 2)
    if not shows_header.any():
        return 0
    # A title fills a row only by chance: in a single column, or with as many words.
    has_gaps = grid.vocabulary.missing[grid.codes[0, 1:]].any()
    may_have_titles = width == 1 or grid.framing.delimiter == " " or has_gaps
    return int(n_leading[shows_header].min()) if may_have_titles else 1


def _above_labels(grid: Grid, is_stated: bool) -> list[int]:
    n_rows, width = grid.codes.shape
    if n_rows == 1:
        return [int(is_stated)]
    if count := _text_above_numbers(grid):
        has_only_a_name = is_stated and width == 1 and not _begins_with_title(grid)
        return [1 if has_only_a_name else count]
    if _may_have_title_and_name(grid):
        if _all_repeat(grid.column(0, 2)):
            return [2]
        return [1] if is_stated else _IN_DOUBT
    has_header = is_stated or _heads_labels(grid)
    return _IN_DOUBT if has_header is None else [int(has_header)]


def _begins_with_title(grid: Grid) -> bool:
    """Tell whether the first row is a phrase or a comment, or has a blank line after it."""
    (text,) = grid.vocabulary.texts(grid.codes[0, :1])
    return " " in text or text.startswith("#") or grid.line(1) != grid.line(0) + 1


def _may_have_title_and_name(grid: Grid) -> bool:
    """Tell a single column whose first two cells are words that do not come again."""
    codes = grid.codes
    if grid.transposed or codes.shape[1] > 1 or len(codes) <= 3:
        return False
    if not grid.vocabulary.words[codes[:2]].all() or not _begins_with_title(grid):
        return False
    return not any(code in codes[2:] for code in codes[:2, 0])


def _heads_labels(grid: Grid) -> bool | None:
    """Judge a first row that is of the same kinds as the rest. None means that it may be either."""
    first = grid.row(0)
    n_rows, width = grid.codes.shape
    has_blank_corner = width > 1 and grid.vocabulary.missing[first.codes[0]]
    if has_blank_corner and grid.column(0, 1).is_distinct():
        return True
    reappears = np.equal(grid.codes[1:], first.codes, order="F").any(axis=0)
    texts = grid.vocabulary.texts(first.codes[:SAMPLED])
    # Above ids, a name for them shows a header, though its other cells may look like labels.
    is_over_ids = width > 1 and not reappears[0] and names_ids(texts[0])
    if is_over_ids and (reappears.any() or not first.words().all()):
        return True if ID.fullmatch(texts[0]) else None
    if not first.is_distinct():
        return False
    is_counting = (first.numbers() == np.arange(width)).all() and all(map(str.isdigit, texts))
    if is_counting and has_table_suffix(grid.path):  # as pandas names columns by default
        return True if width > 3 or (width > 1 and not reappears.all()) else None
    if reappears.any():
        return False
    if not first.words().all():
        return None if n_rows - 1 > width > 1 and _all_repeat(grid.column(0, 1)) else False
    is_named = any(LABEL_LIKE.fullmatch(text) or ID.fullmatch(text) for text in texts)
    return True if is_named or _all_repeat(grid.column(-1, 1)) else None


def _all_repeat(column: Column) -> bool:
    return bool((np.unique(column.codes, return_counts=True)[1] > 1).all())


def _above_table(grid: Grid, hints: Hints) -> int:
    # Lines that end early, above one that is all text, stand before the header.
    n_short = int((grid.codes[:SAMPLED, -1] != 0).argmax())
    if n_short and grid.row(n_short).words()[1:].all() and not grid.row(-1).words()[1:].all():
        return n_short + 1
    if not (hints.header or hints.ids) and _may_have_bad_corner(grid):
        question = "is the first line names, or counts with a bad first cell, or a gap there?"
        raise Ambiguous(grid.path, question, "header", "yes", "no")
    if count := _text_above_numbers(grid):
        return count
    first = grid.row(0)
    has_blank_corner = np.isnan(first.numbers()[0]) and not first.words()[0]
    if hints.header or grid.has_header or has_blank_corner:
        return 1
    if _numbers_may_be_names(grid):
        raise Ambiguous(grid.path, "is the first line names or counts?", "header", "yes", "no")
    return 0


def _may_have_bad_corner(grid: Grid) -> bool:
    """Tell a first line of numbers after a cell that is none, above a column that holds no ids."""
    first = grid.row(0)
    if len(first.codes) == 1 or not np.isnan(first.numbers()[0]) or first.words()[1:].any():
        return False
    below = grid.column(0, 1)
    has_serial_numbers = below.is_distinct() and not (below.numbers() % 1).any()
    return not (below.words().any() or has_serial_numbers)


def _numbers_may_be_names(grid: Grid) -> bool:
    """Tell a first line that looks like years, ids, or the default names of pandas."""
    first = grid.row(0)
    start = int(first.words()[0])
    if start and names_ids(grid.vocabulary.texts(first.codes[:1])[0]):
        return True
    numbers = first.numbers()[start:]
    below = grid.vocabulary.numbers[grid.codes[1 : 1 + SAMPLED, start:]]
    return counts_up(numbers, least=3) or stands_out(numbers, below)


def _heads_triplets(grid: Grid, has_sizes: bool) -> bool:
    """Tell text in the place of the count. The positions may be text on every line."""
    is_word = grid.row(0).words()
    width = len(is_word)
    place = min(width - 1, _COUNT_COLUMN)
    if not (is_word[-3:].all() if has_sizes else is_word[place]):
        return False
    if width == 1 or name_positions(grid.vocabulary.texts(grid.codes[0, :2])):
        return True
    if width == 2:  # edges between names have text on every line
        return not grid.column(1, 1).words().any()
    first = answers_as_numbers(grid).row(0)
    return bool(first.words()[place] and np.isnan(first.numbers()[1]))
