"""Telling a table's rows from the titles, comments and blank lines around them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucari._support.warning import warn
from gpucari.io._cells.spellings import NUMBER, Block, Rows, Spellings, usual_width
from gpucari.io._detect.comments import without_comments
from gpucari.io._detect.footnotes import Footnotes, footnotes, without_last
from gpucari.io._hints import Hints

_HEAD = 50  # the rows among which titles and a header are looked for


class Body(NamedTuple):
    """The rows that make the table, and what was learnt from the others."""

    blocks: list[Block]
    width: int
    n_skipped_lines: int
    titles: list[str]
    n_notes: int
    last_comment: list[str]  # the cells of a comment just above the first row
    has_header: bool  # whether the file marks its first row as one


def warn_of_skipped(path: Path, numbers: Sequence[int], unit: str = "line") -> None:
    """Warn of the lines that were skipped, though they have as many cells as the table."""
    if len(numbers):
        warn(
            f"{path}: skipped {len(numbers):,} line(s) that could be data, from {unit} "
            f"{min(numbers)} on; --header and --ids say how the table begins (in Python, the same "
            "keywords)"
        )


def body_of(path: Path, rows: Rows, delimiter: str, hints: Hints, for_labels: bool) -> Body:
    """Drop the blank lines, the comments, the notes below a table of counts, and the titles."""
    spellings = rows.spellings
    blocks, among_blanks = _without_blanks(rows.blocks, spellings, delimiter, hints)
    blocks, has_header, last_comment, among_comments = without_comments(
        blocks, spellings, delimiter, hints.header
    )
    if not blocks:
        raise ValueError(f"{path} is empty")
    n_skipped = _count_skipped(blocks, rows)
    # Among labels, a line without values may be an item whose label is missing.
    notes = Footnotes() if for_labels else footnotes(blocks, spellings, hints)
    if notes.n_rows:
        blocks = without_last(blocks, notes.n_rows)
        among_blanks = [line for line in among_blanks if line < blocks[-1].numbers[-1]]
    width = usual_width(blocks)
    if hints.header is False and len({block.codes.shape[1] for block in blocks}) == 1:
        width = max(1, *(int(block.filled_widths().max()) for block in blocks))
    blocks, titles, among_titles = _without_titles(
        blocks, spellings, delimiter, width, hints.header
    )
    warn_of_skipped(path, among_blanks + among_comments + among_titles)
    for line in notes.doubtful:
        warn(f"{path}, line {line} is skipped as a note; if it is a row, write NA in its gaps")
    return Body(blocks, width, n_skipped, titles, notes.n_rows, last_comment, has_header)


def _count_skipped(blocks: list[Block], rows: Rows) -> int:
    """Count the file's lines on which none of these rows begins or goes on."""
    last_line = rows.blocks[-1].numbers[-1]
    n_others = last_line - sum(len(block.codes) for block in blocks)
    if not n_others:
        return 0
    n_breaks = np.concatenate([np.strings.count(x, b"\n") for x in rows.spellings.arrays])
    n_others -= sum(n_breaks[block.codes].sum() for block in blocks)
    if blocks[-1].numbers[-1] == last_line:  # the last row's own breaks lie beyond that line
        n_others += n_breaks[blocks[-1].codes[-1]].sum()
    return int(n_others)


def _without_blanks(
    blocks: list[Block], spellings: Spellings, delimiter: str, hints: Hints
) -> tuple[list[Block], list[int]]:
    """Return the rows that have some cell, and the skipped lines that could be data."""
    doubtful = []
    # Without ids, a line of empty cells is an item that has no label. And alone on its line, "" is
    # how pandas writes a missing label.
    if delimiter and not (hints.allow_missing and hints.ids is False):
        if not hints.ids:
            doubtful = [line for block in blocks for line in _blanks_between_rows(block)]
        blocks = list(map(_filled_rows, blocks))
    blocks = _head_apart([block for block in blocks if len(block.codes)])
    while blocks and not blocks[0].codes.any() and hints.header is not False:
        del blocks[0]
    if len(blocks) > 3 and not blocks[1].codes.any() and hints.header is None:
        name = blocks[2].codes[0, 0]  # The blank may part a title from a header.
        if not spellings.is_number(name) and not any(name in block.codes for block in blocks[3:]):
            doubtful.append(blocks.pop(1).numbers[0])
    return blocks, doubtful


def _filled_rows(block: Block) -> Block:
    if block.codes[:, 0].all():  # which is the usual case, and quick to see
        return block
    return block.take(np.asarray(block.codes.any(axis=1)))


def _blanks_between_rows(block: Block) -> list[int]:
    codes = block.codes
    if codes[:, 0].all():
        return []
    is_between = codes[:-2].all(axis=1) & ~codes[1:-1].any(axis=1) & codes[2:].any(axis=1)
    return [block.numbers[i + 1] for i in np.flatnonzero(is_between).tolist()]


def _without_titles(
    blocks: list[Block], spellings: Spellings, delimiter: str, width: int, header: bool | None
) -> tuple[list[Block], list[str], list[int]]:
    """Drop the leading rows that do not fit the table, and complete R's short header.

    Return the rest, the titles, and the lines of those that could be data.
    """
    blocks = _head_apart(blocks)
    titles: list[str] = []
    doubtful = []

    def ends_in_number(block: Block) -> bool:
        return spellings.is_number(block.codes[0, -1])

    while len(titles) < _HEAD and len(blocks) > 1:
        first, *below = blocks
        cells = first.codes[0]
        is_above_header = not ends_in_number(below[0]) and all(map(ends_in_number, below[1:]))
        lacks_corner = len(cells) == width - 1 and header is not False
        if lacks_corner and _begin_with_ids(below) and not (width == 2 and is_above_header):
            blocks[0] = Block(first.numbers, np.insert(first.codes, 0, 0, axis=1))
            break
        texts = [spellings[code] for code in cells if code]
        filled_width = first.filled_widths()[0]
        is_longer = filled_width > width and all(x.codes.shape[1] < filled_width for x in below)
        # Directly above the numbers, it is rather the header of a column with no values.
        is_longer &= delimiter == " " or not ends_in_number(below[0])
        is_padded = filled_width < width <= len(cells) and len(texts) == 1 and header is not False
        is_misfit = is_longer or is_padded or len(cells) < width
        if not texts or NUMBER.fullmatch(texts[0]) or not is_misfit:
            break
        titles.append(texts[0])
        if is_padded and not (is_above_header and below[0].filled_widths()[0] >= width):
            doubtful.append(first.numbers[0])
        blocks = below
    return blocks, titles, doubtful


def _begin_with_ids(blocks: list[Block]) -> bool:
    return bool(np.bincount(np.concatenate([block.codes[:, 0] for block in blocks])).max() == 1)


def _head_apart(blocks: list[Block]) -> list[Block]:
    """Return the same rows, with each of the first as a block of its own."""
    blocks = list(blocks)
    for i in range(_HEAD):
        if i < len(blocks) and len(blocks[i].codes) > 1:
            numbers, codes = blocks[i]
            blocks[i : i + 1] = Block(numbers[:1], codes[:1]), Block(numbers[1:], codes[1:])
    return blocks
