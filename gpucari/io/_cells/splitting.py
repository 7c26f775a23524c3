"""Splitting text into cells."""

import csv
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpucari.io._cells.spellings import Rows, spans

_WIDE_BLANK = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
# A quoted cell, which keeps its blanks; blanks at either end of a line; and a tab between cells.
_BLANKS = re.compile(r'(?<!\S)("(?:[^"]|"")*+")(?!\S)|^[^\S\n]+|(?<!\s)[^\S\n]++$|(\t)', re.M)
# So many characters, or rows with quotes, are split at a time.
_PIECE = 2**17
_ROWS = 2**11


def split_rows(path: Path, text: str, delimiter: str) -> Rows:
    """Split text into cells, which are stripped of blanks and otherwise stay as written."""
    rows = Rows()
    number = 1
    start = 0
    for piece in _pieces(text):
        count = _split_evenly(rows, piece, delimiter, number)
        if not count and any(line.count('"') % 2 for line in piece.split("\n")):
            # A cell may go on past the piece.
            _add_by_csv(rows, path, text[start:], delimiter, number)
            break
        if not count:
            _add_by_csv(rows, path, piece, delimiter, number)
        number += count or piece.count("\n") + 1
        start += len(piece) + 1
    return rows.finish()


def _pieces(text: str) -> Iterator[str]:
    """Cut the text at line ends, into pieces that fit the cache."""
    start = 0
    stop = len(text) - 1 if text.endswith("\n") else len(text)
    while start < stop:
        end = text.find("\n", start + _PIECE, stop)
        if end < 0:
            end = stop
        yield text[start:end]
        start = end + 1


def _split_evenly(rows: Rows, piece: str, delimiter: str, first: int) -> int:
    """Split lines in NumPy if each separator simply ends a cell. Return their number, or else 0.

    Anything that the csv module would treat specially is left to it.
    """
    if (not piece.isascii() and _WIDE_BLANK.search(piece)) or (delimiter == " " and "\t" in piece):
        return 0
    encoded = f"{piece}\n".encode(errors="replace")
    raw = np.frombuffer(encoded, np.uint8)
    breaks = raw == ord("\n")
    ends = np.flatnonzero(breaks | (raw == ord(delimiter)) if delimiter else breaks)
    count = np.count_nonzero(breaks)
    starts, lengths = spans(ends)
    if len(ends) % count or (delimiter and not breaks[ends.reshape(count, -1)[:, -1]].all()):
        return 0
    if '"' in piece:
        enclosed = (raw[starts] == ord('"')) & (raw[ends - 1] == ord('"')) & (lengths > 1)
        if 2 * np.count_nonzero(enclosed) != np.count_nonzero(raw == ord('"')):
            return 0
        starts, lengths = starts + enclosed, lengths - 2 * enclosed
    blanks = np.count_nonzero(raw <= ord(" ")) > (len(ends) if delimiter in " \t" else count)
    if (
        blanks
        and ((np.minimum(raw[starts], raw[starts + lengths - 1]) <= ord(" ")) & (lengths > 0)).any()
    ):
        return 0
    # Without a proper delimiter, an empty cell is a blank line or a run of blanks.
    if (not delimiter.strip(" ") or len(ends) == count) and not lengths.all():
        return 0
    rows.add_spans(range(first, first + count), encoded, starts, lengths)
    return int(count)


def _add_by_csv(rows: Rows, path: Path, text: str, delimiter: str, first: int) -> None:
    """Split any lines, of which the first has the number `first`, with Python's csv module."""

    def lines() -> Iterator[str]:
        for piece in _pieces(text):
            if delimiter == " ":
                piece = _BLANKS.sub(_kept_of_blanks, piece)  # noqa: PLW2901
            yield from ("\n" if line.isspace() else f"{line}\n" for line in piece.split("\n"))
        yield "\n"

    reader = csv.reader(lines(), delimiter=delimiter or "\0", skipinitialspace=True)
    every_line = functools.cache(lambda: list(lines()))
    done = 0
    try:
        while batch := list(itertools.islice(reader, _ROWS)):
            starts: Sequence[int] = range(first + done, first + reader.line_num)
            if len(starts) > len(batch):
                starts = []
                for row in batch:
                    stop = done + 1 + sum(cell.count("\n") for cell in row)
                    if stop > done + 1:
                        _check_quotes("".join(every_line()[done:stop])[:-1], delimiter)
                    starts.append(first + done)
                    done = stop
            rows.add(starts, batch)
            done = reader.line_num
    except csv.Error as error:
        number = done + 1 if "quote" in str(error) else reader.line_num
        fault = "a quote is not closed, or a cell is too long" if "limit" in str(error) else error
        raise ValueError(f"{path}, line {first - 1 + number}: {fault}") from None


def _kept_of_blanks(match: re.Match[str]) -> str:
    quoted_cell, tab = match.groups()
    return quoted_cell or (" " if tab else "")


def _check_quotes(row: str, delimiter: str) -> None:
    """Let a row go on over several lines only inside cells that are quoted from end to end."""
    mark = re.escape(delimiter)
    cell = rf' *+(?:"(?:[^"]|"")*+" *|[^"\n{mark}][^\n{mark}]*+|)'
    if not re.fullmatch(rf"{cell}(?:{mark}{cell})*+" if mark else cell, row):
        raise csv.Error("a quote is not closed")
