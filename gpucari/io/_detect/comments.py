"""Telling comments from the rows of a table that happen to begin with #, % or @."""

import enum
from typing import NamedTuple

import numpy as np

from gpucari.io._cells.numbers import MISSING
from gpucari.io._cells.spellings import NUMBER, Block, Spellings, usual_width
from gpucari.io._detect.dialect import REMARK

_LAST_BLOCKS = 50  # among which the widest row is looked for


class _Kind(enum.Enum):
    HEADER = enum.auto()
    DATA = enum.auto()
    COMMENT = enum.auto()


class Uncommented(NamedTuple):
    """The rows that are no comments, and what the comments have shown."""

    blocks: list[Block]
    has_header: bool  # whether the file marks its first row as one
    last_comment: list[str]  # the cells of a comment just above the first row
    doubtful: list[int]  # the lines that were skipped, but could be data


class _Around(NamedTuple):
    """What the rows without a mark say about the table."""

    width: int
    widest: int
    first_line: int
    has_numbers_first: bool  # whether the first column holds only numbers, below any header
    begins_with_numbers: bool  # whether the first row has any, and so is no header


class _Marked(NamedTuple):
    """A row that begins with a mark."""

    texts: list[str]
    rest: str  # of its first cell, after the mark
    fits: bool  # whether it has as many cells as a row
    is_above: bool  # the table
    is_just_above: bool
    is_full: bool  # whether its cells reach just to the table's last column
    is_wordy: bool  # whether it has no number
    is_prose: bool  # whether a blank follows the mark, as it does not in a hashtag


def without_comments(
    blocks: list[Block], spellings: Spellings, delimiter: str, header: bool | None
) -> Uncommented:
    """Drop the marked rows that do not fit the table, or that are prose and may be dropped."""
    is_marked = np.isin(spellings.first_bytes, list(b"#%@"))
    if not is_marked.any():
        return Uncommented(blocks, False, [], [])
    is_marked[is_marked] = list(map(_has_mark, spellings.texts(np.flatnonzero(is_marked))))
    around = _around(blocks, is_marked, spellings)
    kept = []
    has_header = False
    last_comment = []
    doubtful = []
    for block in blocks:
        is_kept = ~is_marked[block.codes[:, 0]]
        for i in np.flatnonzero(~is_kept).tolist():
            row = _marked(block.numbers[i], block.codes[i], spellings, delimiter, around)
            kind = _classify(row, around, header)
            is_kept[i] = kind is not _Kind.COMMENT
            has_header |= kind is _Kind.HEADER
            if is_kept[i]:
                continue
            if row.is_just_above and row.is_prose and row.texts[0].startswith("#"):
                last_comment = [row.rest.strip(), *row.texts[1:]] if row.rest else row.texts[1:]
            if row.fits and not _is_evident_comment(row, around):
                doubtful.append(block.numbers[i])
        if is_kept.any():
            kept.append(block.take(is_kept))
    return Uncommented(kept, has_header, last_comment, doubtful)


def _has_mark(cell: str) -> bool:
    if cell.startswith("#"):
        return cell.lower() not in MISSING  # Excel's errors begin so
    return bool(REMARK.match(cell)) or cell.startswith("@@")


def _around(blocks: list[Block], is_marked: np.ndarray, spellings: Spellings) -> _Around:
    unmarked = (block.take(~is_marked[block.codes[:, 0]]) for block in blocks)
    plain = [block for block in unmarked if len(block.codes)]
    width = usual_width(plain or blocks)
    first = next((block for block in plain if block.codes.shape[1] >= width), None)
    first_column = np.concatenate([[0], *(block.codes[:, 0] for block in plain)])[2:]
    return _Around(
        width=width,
        widest=max([width, *(block.filled_widths().max() for block in plain[-_LAST_BLOCKS:])]),
        first_line=first.numbers[0] if first else 0,
        has_numbers_first=len(first_column) > 0
        and all(map(spellings.is_number, np.unique(first_column))),
        begins_with_numbers=first is None or any(map(spellings.is_number, first.codes[0])),
    )


def _marked(
    line: int, codes: np.ndarray, spellings: Spellings, delimiter: str, around: _Around
) -> _Marked:
    texts = spellings.texts(codes)
    filled_width = np.flatnonzero(codes)[-1] + 1
    rest = texts[0].lstrip("#%")
    return _Marked(
        texts=texts,
        rest=rest,
        fits=filled_width <= around.widest and around.width <= len(codes),
        is_above=line < around.first_line,
        is_just_above=line == around.first_line - 1,
        is_full=filled_width == around.width > 1,
        is_wordy=not any(map(NUMBER.fullmatch, texts)),
        is_prose=rest.startswith(" ") if rest else delimiter == " " or filled_width == 1,
    )


def _classify(row: _Marked, around: _Around, header: bool | None) -> _Kind:
    """Say what a marked row is, by the first rule that fits. `header` is what the user has said."""
    is_text_over_numbers = row.is_wordy and around.begins_with_numbers
    may_be_names = not row.is_prose or (header and row.rest)
    if row.is_just_above and row.is_full and is_text_over_numbers and may_be_names:
        return _Kind.HEADER
    if not row.fits:
        return _Kind.COMMENT
    if row.is_prose:
        is_data = not row.is_above and header is not None and not is_text_over_numbers
        return _Kind.DATA if is_data else _Kind.COMMENT
    is_settled = header is False or (header and not row.is_above)
    if not is_settled and row.rest and _is_out_of_place(row, around):
        return _Kind.COMMENT
    return _Kind.HEADER if row.is_above and row.texts[0].startswith("@@") else _Kind.DATA


def _is_out_of_place(row: _Marked, around: _Around) -> bool:
    """Tell words in a column of numbers, or a line of metadata above the table."""
    if around.has_numbers_first and (row.is_above or (row.is_wordy and around.width > 1)):
        return True
    return bool(row.is_above and row.is_wordy and REMARK.match(row.texts[0]))


def _is_evident_comment(row: _Marked, around: _Around) -> bool:
    is_text = row.is_wordy or not row.rest
    return row.is_above and row.is_prose and is_text and around.begins_with_numbers
