"""Making a grid of a file's rows, without its titles, comments and blank lines."""

import collections
import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.limits import require_room
from gpucari.io._faults import quoted
from gpucari.io._hints import DELIMITERS, Hints
from gpucari.io._members import members_question, table_of_members
from gpucari.io._table import Table
from gpucari.io._text.cells import Block, Rows, Spellings
from gpucari.io._text.grid import Grid
from gpucari.io._text.layout import names_ids
from gpucari.io._text.numbers import MISSING, NUMBER, vocabulary_of
from gpucari.io._text.splitting import (
    COMMENT,
    find_delimiter,
    first_lines,
    split_rows,
    without_metadata,
)

_SAMPLE = 2**16  # the characters in which a repeated cell is first looked for
_HEAD = 50  # the rows among which titles and a header are looked for


def grid_of_text(path: Path, text: str, encoding: str, hints: Hints, labels: bool) -> Grid | Table:
    """Read delimited text. A file of `labels` may instead list members, and is then a table."""
    whole, (text, headed) = text, without_metadata(text)
    notes = ["metadata skipped"] * (text is not whole)
    if declared := re.match(r'"?sep=([,;|\t])"?[,;]*(?=\n)', text):  # Excel's convention
        text = text[declared.end() :]
        hints = dataclasses.replace(hints, delimiter=hints.delimiter or declared[1])
    if labels and (hints.layout == "members" or hints.leave_layout_open):
        mark = _between_members(text[:_SAMPLE], stated=bool(hints.layout))
        mark = mark if hints.delimiter is None else DELIMITERS.get(hints.delimiter, hints.delimiter)
        sample = (
            text if hints.layout or len(text) <= _SAMPLE else text[:_SAMPLE].rpartition("\n")[0]
        )
        if hints.layout or ('"' not in sample and _lists_members(split_rows(path, sample, mark))):
            members = _as_members(path, split_rows(path, text, mark), hints)
            if members is not None:
                return members
    delimiter = find_delimiter(path, text, hints)
    rows = split_rows(path, text, delimiter)
    first = rows.blocks[0].numbers[0] if rows.blocks else 1
    start, end = first_lines(text, first - 1)[-1] if first > 1 else (0, 0)
    above = text[start:end].replace('"', "") if COMMENT.match(text[start:end]) else ""
    comment = [x.strip() for x in above.lstrip("# \t").split(delimiter.strip(" ") or None)]
    kind = next(name for name, mark in DELIMITERS.items() if mark == delimiter)
    guessed = encoding in ("cp1252", "latin-1") and not hints.encoding
    notes[:0] = [
        f"{encoding} (a guess; see --encoding)" if guessed else encoding,
        f"{kind}-separated" if delimiter else "no delimiter",
    ]
    quotes = text if '"' in text else ""
    grid = grid_of_rows(path, rows, delimiter, hints, labels, notes, lambda x: f'"{x}"' in quotes)
    if isinstance(grid, Table):
        return grid
    # A line that was cut short must not pass for one that ends in gaps.
    short = [block.numbers for block in rows.blocks if block.codes.shape[1] < grid.codes.shape[1]]
    if short and not labels:
        for line in np.intersect1d(np.concatenate(short), np.concatenate(grid.lines)[1:])[:1]:
            raise ValueError(f"{path}, line {line}: fewer than {grid.codes.shape[1]} cells")
    return dataclasses.replace(grid, comment=comment, has_header=grid.has_header or headed)


def _between_members(sample: str, stated: bool) -> str:
    """Return the delimiter that the text has if it lists members.

    Many clusters may have one member, so a delimiter counts however few lines have it. But unless
    that layout was `stated`, one that is much rarer than another is taken for a part of some cell.
    """
    lines = re.sub("(?m)^#.*", "", sample).split("\n")
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;,|"}
    too_few = 0 if stated else max(counts.values()) / 2
    return next((mark for mark, count in counts.items() if count > too_few), " ")


def _lists_members(rows: Rows) -> bool:
    """Tell several rows, some of several cells, in which no cell repeats and none heads ids."""
    cells = sum(np.count_nonzero(block.codes) for block in rows.blocks)
    if not 1 < sum(len(block.codes) for block in rows.blocks) < cells == len(rows.spellings) - 1:
        return False
    spellings = rows.spellings
    return not any(names_ids(spellings[code]) or not code for code in rows.blocks[0].codes[0][:1])


def _as_members(path: Path, rows: Rows, hints: Hints) -> Table | None:
    """Return the table of members if the user said so, and ask if it seems to be one."""
    if hints.layout == "members":
        spellings = rows.spellings
        lines = (
            [spellings[x] for x in row if x]
            for block in rows.blocks
            for row in block.codes.tolist()
        )
        return table_of_members(
            path,
            [*filter(None, lines)][bool(hints.header) :],
            None if hints.ids is None else bool(hints.ids),
        )
    if hints.leave_layout_open and _lists_members(rows):
        raise members_question(path)
    return None


def grid_of_rows(
    path: Path,
    rows: Rows,
    delimiter: str,
    hints: Hints,
    labels: bool,
    notes: list[str],
    is_quoted: Callable[[str], bool],
) -> Grid | Table:
    """Make the grid of a text's or a sheet's rows, and add to the `notes` what it leaves out."""
    if labels and (members := _as_members(path, rows, hints)) is not None:
        return members
    spellings = rows.spellings
    blocks, headed = _without_comments(
        _without_blanks(rows.blocks, delimiter, spellings), spellings
    )
    if not blocks:
        raise ValueError(f"{path} is empty")
    count = sum(len(block.codes) for block in blocks)
    if skipped := blocks[-1].numbers[-1] - blocks[0].numbers[0] + 1 - count:
        notes.append(f"{skipped} blank or comment line(s) between rows skipped")
    widths: collections.Counter[int] = collections.Counter()
    for block in reversed(blocks):  # of equally common widths, the last row's wins
        own = _filled_widths(block)[::-1]
        even = (own == own[0]).all()
        widths.update({int(own[0]): len(own)} if even else own.tolist())
    width = max(widths.most_common(1)[0][0], 1)
    blocks = _without_titles(blocks, width, spellings, delimiter, hints, notes)
    # A column may be empty, and its header says that it is there.
    codes = _rectangle(
        path, blocks, max(width, _filled_widths(blocks[0])[0]), delimiter, len(spellings)
    )
    vocabulary, marks = vocabulary_of(path, spellings, delimiter, hints, is_quoted)
    notes += ["decimal commas"] * (marks == ",")
    return Grid(path, codes, vocabulary, [x.numbers for x in blocks], notes, [], delimiter, headed)


def _filled_widths(block: Block) -> np.ndarray:
    """Count each row's cells up to the last that is not empty."""
    rows, width = block.codes.shape
    if block.codes[:, -1].all():
        return np.broadcast_to(width, rows)
    return np.where(block.codes.any(axis=1), width - (block.codes[:, ::-1] != 0).argmax(axis=1), 0)


def _head_apart(blocks: list[Block]) -> list[Block]:
    """Return the same rows, with each of the first as a block of its own."""
    blocks, i = list(blocks), 0
    while i < min(_HEAD, len(blocks)):
        (numbers, codes), i = blocks[i], i + 1
        if len(codes) > 1:
            blocks[i - 1 : i] = Block(numbers[:1], codes[:1]), Block(numbers[1:], codes[1:])
    return blocks


def _without_blanks(blocks: list[Block], delimiter: str, spellings: Spellings) -> list[Block]:
    if delimiter:
        blocks = [
            x if x.codes[:, 0].all() else x.take(np.asarray(x.codes.any(axis=1))) for x in blocks
        ]
    # Alone on its line, "" is how pandas writes a missing label, so that is kept.
    blocks = _head_apart([block for block in blocks if len(block.codes)])
    while blocks and not blocks[0].codes.any():
        del blocks[0]
    if len(blocks) > 3 and not blocks[1].codes.any():  # unless it parts a title from a header
        code = blocks[2].codes[0, 0]
        if not NUMBER.fullmatch(spellings[code]) and not any(code in x.codes for x in blocks[3:]):
            del blocks[1]
    return blocks


def _without_comments(blocks: list[Block], spellings: Spellings) -> tuple[list[Block], bool]:
    """Drop the rows that start with # and do not fit the others. Tell if the first is a header."""
    hashed = spellings.first_bytes == ord("#")
    hashed[hashed] = [spellings[i].lower() not in MISSING for i in np.flatnonzero(hashed)]
    if not hashed.any():
        return blocks, False
    others = [x for x in (x.take(~hashed[x.codes[:, 0]]) for x in blocks) if len(x.codes)]
    widths = {block.codes.shape[1] for block in others}
    firsts = np.concatenate([[0], *(block.codes[:, 0] for block in others)])[2:]
    numbered = len(firsts) and all(NUMBER.fullmatch(spellings[x]) for x in np.unique(firsts))
    # Words such as "#OTU ID, A, B", right above as many cells with numbers, are a header.
    above = [x for x in blocks if others and x.numbers[0] < others[0].numbers[0]][-1:]
    header = [
        x
        for x in above
        if x.codes.shape[1] == others[0].codes.shape[1] > 1
        and not any(NUMBER.fullmatch(spellings[code]) for code in x.codes[-1])
        and any(NUMBER.fullmatch(spellings[code]) for code in others[0].codes[0])
    ]
    if numbered:
        return header + others, bool(header)
    kept = (
        x.take(~hashed[x.codes[:, 0]]) if others and x.codes.shape[1] not in widths else x
        for x in blocks
    )
    return [block for block in kept if len(block.codes)], False


def _without_titles(
    blocks: list[Block],
    width: int,
    spellings: Spellings,
    delimiter: str,
    hints: Hints,
    notes: list[str],
) -> list[Block]:
    """Drop the leading rows that do not fit the table, and complete R's short header."""
    blocks = _head_apart(blocks)

    def ends_in_number(block: Block) -> bool:
        return bool(NUMBER.fullmatch(spellings[block.codes[0, -1]]))

    for position, block in enumerate(blocks[: min(_HEAD, len(blocks) - 1)]):
        cells, size, below = block.codes[0], _filled_widths(block)[0], blocks[position + 1 :]
        if len(cells) == width - 1 and hints.header is not False:
            firsts = np.concatenate([x.codes[:, 0] for x in below])
            title = (
                width == 2 and not ends_in_number(below[0]) and all(map(ends_in_number, below[1:]))
            )
            if np.bincount(firsts).max() == 1 and not title:
                return [Block(block.numbers, np.insert(block.codes, 0, 0, axis=1)), *below]
        filled = [spellings[code] for code in cells if code]
        longer = size > width and all(x.codes.shape[1] < size for x in below)
        # Directly above the numbers, it is rather the header of a column with no values.
        longer &= delimiter == " " or not ends_in_number(below[0])
        shorter = size < width and (len(filled) == 1 or len(cells) < width)
        if not filled or NUMBER.fullmatch(filled[0]) or not (longer or shorter):
            return blocks[position:]
        notes.append(f"title {quoted(filled[0])} skipped")
    return blocks[min(_HEAD, len(blocks) - 1) :]


def _rectangle(
    path: Path, blocks: list[Block], width: int, delimiter: str, cells: int
) -> np.ndarray:
    """Put the rows below one another, without the empty columns on their left."""
    shape, dtype = (sum(len(block.codes) for block in blocks), width), label_dtype(cells)
    require_room(f"{path}", shape, dtype.itemsize + 8, "does a stray cell lie far to the right?")
    codes, top = np.zeros(shape, dtype), 0
    for block in blocks:
        sizes = _filled_widths(block)
        short = delimiter == " " and block.codes.shape[1] != width
        for row in np.flatnonzero((sizes > width) | (short & (sizes < width)))[:1]:
            raise ValueError(
                f"{path}, line {block.numbers[row]}: {sizes[row]} cells, "
                f"where other lines have {width}"
            )
        own = block.codes[:, :width]
        codes[top : top + len(own), : own.shape[1]] = own
        top += len(own)
    return codes if codes[:, 0].any() else codes[:, codes.any(axis=0).argmax() :]
