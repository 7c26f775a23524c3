"""Telling the notes below a table of counts from its last rows."""

import collections
import re
from typing import NamedTuple

import numpy as np

from gpucari.io._cells.numbers import MISSING, parse_number
from gpucari.io._cells.spellings import Block, Spellings
from gpucari.io._cells.values import ANSWERS
from gpucari.io._hints import Hints

_TAIL = 400  # the last rows, among which notes are looked for
_DIGITS = re.compile(r"\d+")


class Footnotes(NamedTuple):
    """The notes at the end of some rows."""

    n_rows: int = 0
    doubtful: tuple[int, ...] = ()  # the lines among them that could be data


class _Row(NamedTuple):
    line: int
    width: int  # up to its last filled cell
    codes: np.ndarray  # of its filled cells


def is_value(text: str, hints: Hints) -> bool:
    """Tell a cell that a table of counts may hold: a number, a written gap, or yes or no."""
    word = text.lower()
    if word in MISSING or word in ANSWERS or text in (hints.missing or ()):
        return True
    return parse_number(text, ".,") is not None


def footnotes(blocks: list[Block], spellings: Spellings, hints: Hints) -> Footnotes:
    """Find the last rows that hold no values, below others that do.

    A row that reaches just to the table's last column is never a note. If its cells are no values,
    the user must hear of that.
    """
    if len(blocks[-1].codes) > 1 and _ends_in_values(blocks[-1], spellings, hints):
        return Footnotes()  # which is the usual case, and quick to see
    rows = _tail(blocks)

    def has_values(row: _Row) -> bool:
        ends = (row.codes[1], row.codes[-1]) if len(row.codes) > 1 else ()
        return any(is_value(spellings[code], hints) for code in ends)

    widths = collections.Counter(row.width for row in rows if has_values(row))
    if not widths:
        return Footnotes()
    width = max(widths, key=lambda x: (widths[x], x))
    last_full = max(i for i, row in enumerate(rows) if row.width == width)
    first_note = len(rows)
    for i in reversed(range(last_full + 1, len(rows))):
        texts = [spellings[code] for code in rows[i].codes]
        n_values = sum(is_value(text, hints) for text in texts)
        follows_blank = rows[i].line > rows[i - 1].line + 1
        if n_values > 1 and 2 * n_values >= len(texts):
            break
        # A note may cite a year, but then it must be set apart, or follow another note.
        is_set_apart = follows_blank and _is_prose(texts)
        is_next_id = _are_alike(texts[0], spellings[rows[last_full].codes[0]])
        if is_set_apart or not (n_values or is_next_id):
            first_note = i
    if first_note == len(rows):
        return Footnotes()
    names = [spellings[row.codes[0]] for row in rows[: last_full + 1]]
    note = rows[first_note]
    is_adjacent = note.line == rows[first_note - 1].line + 1
    is_doubtful = (
        is_adjacent and len(note.codes) == 1 and _could_name_a_row(spellings[note.codes[0]], names)
    )
    return Footnotes(len(rows) - first_note, (note.line,) if is_doubtful else ())


def _ends_in_values(block: Block, spellings: Spellings, hints: Hints) -> bool:
    """Tell whether the last two rows of a block both end in values."""
    return all(is_value(spellings[code], hints) for code in block.codes[-2:, -1])


def _tail(blocks: list[Block]) -> list[_Row]:
    rows: list[_Row] = []
    for block in reversed(blocks):
        wanted = _TAIL - len(rows)
        if wanted <= 0:
            break
        last = Block(block.numbers[-wanted:], block.codes[-wanted:])
        of_block = zip(last.numbers, last.filled_widths().tolist(), last.codes, strict=True)
        rows[:0] = [_Row(line, width, codes[codes > 0]) for line, width, codes in of_block if width]
    return rows


def _is_prose(texts: list[str]) -> bool:
    """Tell a sentence, which blanks as the delimiter may have cut into its words."""
    return len(texts) > 2 or any(" " in text or ":" in text for text in texts)


def _are_alike(name: str, previous: str) -> bool:
    """Tell ids such as s58 and s59, of which the second may be a row with nothing but gaps."""
    return bool(_DIGITS.search(name)) and _DIGITS.sub("0", name) == _DIGITS.sub("0", previous)


def _could_name_a_row(text: str, names: list[str]) -> bool:
    return ":" not in text and len(text.split()) <= max(len(name.split()) for name in names)


def without_last(blocks: list[Block], n_rows: int) -> list[Block]:
    """Return the blocks without so many of their last rows."""
    blocks = list(blocks)
    while n_rows:
        numbers, codes = blocks.pop()
        if len(codes) > n_rows:
            blocks.append(Block(numbers[:-n_rows], codes[:-n_rows]))
        n_rows -= min(len(codes), n_rows)
    return blocks
