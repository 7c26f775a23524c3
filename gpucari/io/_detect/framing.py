"""Finding the rectangle of a table in a text or a sheet."""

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
from gpucari.io._detect.dialect import delimiter_of
from gpucari.io._detect.lines import body_of
from gpucari.io._detect.members import members_in_rows, members_in_text
from gpucari.io._errors import RaggedLine, quoted
from gpucari.io._formats.excel import Sheet
from gpucari.io._formats.opening import Text, checked_table
from gpucari.io._formats.structured import read_structured
from gpucari.io._hints import Hints
from gpucari.io._plan import Framing

_FENCED = re.compile(r"```\w*(\n.*\n)```\s*", re.S)  # as copied from Markdown
_DECLARED_DELIMITER = re.compile(r'"?sep=([,;|\t])"?[,;]*(?=\n)')  # as Excel reads it
_LEADING_COMMENTS = re.compile(r"(?:[#%] .*\n|\n)*")
_GUESSED_ENCODINGS = ("cp1252", "latin-1")
_NUMBER_BYTES = 8  # that each cell is to become


def framed(content: Text | Sheet | Table, hints: Hints, for_labels: bool) -> Grid | Table:
    """Return a file's cells as a rectangle, or as a table if the file says itself what they are."""
    if isinstance(content, Table):
        return content
    if isinstance(content, Sheet):
        framing = Framing(origin=(f"sheet {quoted(content.name)}",))
        is_text = content.texts.__contains__
        return _grid(content.path, content.rows, framing, is_text, hints, for_labels)
    if fenced := _FENCED.fullmatch(content.text):
        content = content._replace(text=fenced[1])
    cells = read_structured(content.path, content.text, hints, for_labels)
    found = cells or _delimited(content, hints, for_labels)
    return checked_table(found, hints) if isinstance(found, Table) else found


def _delimited(content: Text, hints: Hints, for_labels: bool) -> Grid | Table:
    path, text, encoding = content
    if declared := _DECLARED_DELIMITER.match(text):
        text = text[declared.end() :]
        hints = dataclasses.replace(hints, delimiter=hints.delimiter or declared[1])
    if for_labels and (members := members_in_text(path, text, hints)):
        return members
    comments = _LEADING_COMMENTS.match(text)
    if comments and comments[0].count('"') % 2:  # A quote in them opens no cell.
        text = comments[0].replace('"', "") + text[comments.end() :]
    framing = Framing(
        encoding=encoding,
        is_encoding_guessed=encoding in _GUESSED_ENCODINGS and not hints.encoding,
        delimiter=delimiter_of(path, text, hints, for_labels),
    )
    rows = split_rows(path, text, framing.delimiter or "")
    with_quotes = text if '"' in text else ""
    grid = _grid(path, rows, framing, lambda x: f'"{x}"' in with_quotes, hints, for_labels)
    if isinstance(grid, Grid) and not for_labels:
        _refuse_short_lines(grid, rows)
    return grid


def _refuse_short_lines(grid: Grid, rows: Rows) -> None:
    """Refuse a line of counts that was cut short, which would pass for one that ends in gaps."""
    width = grid.codes.shape[1]
    short = [block.numbers for block in rows.blocks if block.codes.shape[1] < width]
    if not short:
        return
    lines = np.intersect1d(np.concatenate(short), np.concatenate(grid.lines)[1:])
    if len(lines):
        raise ValueError(f"{grid.path}, line {lines[0]}: fewer than {width} cells")


def _grid(
    path: Path,
    rows: Rows,
    framing: Framing,
    is_quoted: Callable[[str], bool],
    hints: Hints,
    for_labels: bool,
) -> Grid | Table:
    """Make the grid of a text's or a sheet's rows, and complete its framing."""
    if for_labels and (members := members_in_rows(path, rows, hints)):
        return members
    delimiter = framing.delimiter or ""
    body = body_of(path, rows, delimiter, hints, for_labels)
    # A column may be empty, and its header says that it is there.
    width = max(body.width, body.blocks[0].filled_widths()[0])
    codes = _rectangle(path, body.blocks, width, delimiter, len(rows.spellings))
    meanings = Meanings(rows.spellings, delimiter, hints, for_labels, is_quoted)
    framing = framing._replace(
        n_skipped_lines=body.n_skipped_lines,
        titles=tuple(body.titles),
        n_notes=body.n_notes,
        is_comma_stated=hints.decimal_mark == ",",
    )
    lines = [block.numbers for block in body.blocks]
    return Grid(
        path,
        codes,
        meanings.vocabulary,
        meanings,
        lines,
        framing,
        body.last_comment,
        body.has_header,
    )


def _rectangle(
    path: Path, blocks: list[Block], width: int, delimiter: str, n_spellings: int
) -> np.ndarray:
    """Put the rows below one another, without the empty columns on their left."""
    shape = sum(len(block.codes) for block in blocks), width
    dtype = label_dtype(n_spellings)
    hint = "does a stray cell lie far to the right?"
    require_room(f"{path}", shape, dtype.itemsize + _NUMBER_BYTES, hint)
    codes = np.zeros(shape, dtype)
    top = 0
    for block in blocks:
        filled_widths = block.filled_widths()
        is_ragged = filled_widths > width
        if delimiter == " " and block.codes.shape[1] != width:  # blanks cannot mark an empty cell
            is_ragged |= filled_widths < width
        if is_ragged.any():
            row = int(is_ragged.argmax())
            raise RaggedLine(
                f"{path}, line {block.numbers[row]}: {filled_widths[row]} cells, "
                f"where other lines have {width}"
            )
        cells = block.codes[:, :width]
        codes[top : top + len(cells), : cells.shape[1]] = cells
        top += len(cells)
    return codes if codes[:, 0].any() else codes[:, codes.any(axis=0).argmax() :]
