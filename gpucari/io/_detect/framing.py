"""Making a grid of a file's rows."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.limits import require_room
from gpucari.io._cells.grid import Grid
from gpucari.io._cells.numbers import Meanings
from gpucari.io._cells.spellings import Block, Rows
from gpucari.io._cells.splitting import split_rows
from gpucari.io._cells.table import Table
from gpucari.io._detect.dialect import NAMES, dialect_of
from gpucari.io._detect.headers import names_ids
from gpucari.io._detect.lines import Body, filled_widths
from gpucari.io._formats.members import members_question, table_of_members
from gpucari.io._hints import DELIMITERS, Hints

_SAMPLE = 2**16  # the characters in which a repeated cell is first looked for
# The comments above a table, in which a quote opens no cell.
_COMMENTS = re.compile(r"(?:[#%] .*\n|\n)*")


def grid_of_text(path: Path, text: str, encoding: str, hints: Hints, labels: bool) -> Grid | Table:
    """Read delimited text. A file of `labels` may instead list members, and is then a table."""
    if declared := re.match(r'"?sep=([,;|\t])"?[,;]*(?=\n)', text):  # Excel's convention
        text = text[declared.end() :]
        hints = dataclasses.replace(hints, delimiter=hints.delimiter or declared[1])
    if labels and (hints.layout == "members" or hints.leave_layout_open):
        mark = _between_members(text[:_SAMPLE], stated=bool(hints.layout))
        mark = mark if hints.delimiter is None else DELIMITERS.get(hints.delimiter, hints.delimiter)
        sample = (
            text if hints.layout or len(text) <= _SAMPLE else text[:_SAMPLE].rpartition("\n")[0]
        )
        if hints.layout or ('"' not in sample and _lists_members(_members(path, sample, mark))):
            members = _as_members(path, _members(path, text, mark), hints)
            if members is not None:
                return members
    if (head := _COMMENTS.match(text)) and head[0].count('"') % 2:
        text = head[0].replace('"', "") + text[head.end() :]
    delimiter = dialect_of(path, text, hints, labels)
    rows = split_rows(path, text, delimiter)
    guessed = encoding in ("cp1252", "latin-1") and not hints.encoding
    notes = [
        f"{encoding} (a guess; see --encoding)" if guessed else encoding,
        f"{NAMES[delimiter]}-separated" if delimiter else "no delimiter",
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
    return grid


def _members(path: Path, text: str, delimiter: str) -> Rows:
    """Split lists of members, which have no width by which a comment could be told from them."""
    lines = ("" if _is_comment(line) else line for line in text.split("\n"))
    return split_rows(path, "\n".join(lines) if "#" in text else text, delimiter)


def _is_comment(text: str) -> bool:
    return text.strip()[:2].rstrip() in ("#", "##")


def _between_members(sample: str, stated: bool) -> str:
    """Return the delimiter that the text has if it lists members.

    Many clusters may have one member, so a delimiter counts however few lines have it. But unless
    that layout was `stated`, one that is much rarer than another is taken for a part of some cell.
    """
    lines = [line for line in sample.split("\n") if not line.startswith("#")]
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
            if not _is_comment(spellings[row[0]])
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
    body, cells = Body(path, rows, delimiter, hints), rows.spellings
    # A column may be empty, and its header says that it is there.
    width = max(body.width, filled_widths(body.blocks[0])[0])
    codes = _rectangle(path, body.blocks, width, delimiter, len(cells))
    meanings = Meanings(path, cells, delimiter, hints, labels, is_quoted)
    notes += body.notes + ["decimal commas"] * (hints.decimal in ("comma", ","))
    lines = [block.numbers for block in body.blocks]
    return Grid(
        path,
        codes,
        meanings.vocabulary,
        meanings,
        lines,
        notes,
        body.comment,
        delimiter,
        body.headed,
    )


def _rectangle(
    path: Path, blocks: list[Block], width: int, delimiter: str, cells: int
) -> np.ndarray:
    """Put the rows below one another, without the empty columns on their left."""
    shape, dtype = (sum(len(block.codes) for block in blocks), width), label_dtype(cells)
    require_room(f"{path}", shape, dtype.itemsize + 8, "does a stray cell lie far to the right?")
    codes, top = np.zeros(shape, dtype), 0
    for block in blocks:
        sizes = filled_widths(block)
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
