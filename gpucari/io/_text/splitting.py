"""Splitting text into cells: finding the delimiter, and passing over comments."""

import collections
import csv
import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpucari.io._faults import ambiguity, quoted
from gpucari.io._hints import DELIMITERS, Hints
from gpucari.io._text.cells import Rows, spans
from gpucari.io._text.numbers import NUMBER

COMMENT = re.compile(r"\s*#(\s|#|$)")  # "#1" and "#N/A" can be cells
# Blank, a comment, or a key with its value. A cell that starts with @ has no such colon.
_PREAMBLE = re.compile(r"[\s,;]*|#.*|@\w[\w .-]*[:=].*|@[A-Z]{2}\t\w\w:.*")
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 4000
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|""){0,2000}+"(?![^\s,;|])')
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I)


_COMMENT_LINE = re.compile(r"^[^\S\n]*#(?:[^\S\n].*|#.*)?$", re.M)
_WIDE_BLANK = re.compile("[\x85\xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000]")
_PIECE, _ROWS = 2**17, 2**11  # the characters, or the rows with quotes, that are split at a time


def first_lines(text: str, count: int) -> list[tuple[int, int]]:
    """Return where each of the first lines starts and ends, without splitting the whole text."""
    spans: list[tuple[int, int]] = []
    start = 0
    while len(spans) < count and start < len(text):
        end = text.find("\n", start) % (len(text) + 1)
        spans.append((start, end))
        start = end + 1
    return spans


def split_rows(path: Path, text: str, delimiter: str) -> Rows:
    """Split text into cells, which are stripped of blanks and otherwise stay as written."""
    rows, number = Rows(), 1
    text = _COMMENT_LINE.sub("", text) if "#" in text else text
    start = 0
    for piece in _pieces(text):
        count = _split_evenly(rows, piece, delimiter, number)
        if not count and any(line.count('"') % 2 for line in piece.split("\n")):
            _add_by_csv(
                rows, path, text[start:], delimiter, number
            )  # a cell may go on past the piece
            break
        if not count:
            _add_by_csv(rows, path, piece, delimiter, number)
        number, start = number + (count or piece.count("\n") + 1), start + len(piece) + 1
    return rows.finish()


def _pieces(text: str) -> Iterator[str]:
    """Cut the text at line ends, into pieces that fit the cache."""
    start, stop = 0, len(text) - text.endswith("\n")
    while start < stop:
        end = text.find("\n", start + _PIECE, stop) % (stop + 1)
        yield text[start:end]
        start = end + 1


def _split_evenly(rows: Rows, piece: str, delimiter: str, first: int) -> int:
    """Split lines in NumPy if each separator simply ends a cell. Return their number, or else 0.

    Anything that the csv module would treat specially is left to it.
    """
    if (not piece.isascii() and _WIDE_BLANK.search(piece)) or (delimiter == " " and "\t" in piece):
        return 0
    raw = np.frombuffer(encoded := f"{piece}\n".encode(errors="replace"), np.uint8)
    breaks = raw == ord("\n")
    ends = np.flatnonzero(breaks | (raw == ord(delimiter)) if delimiter else breaks)
    count, (starts, lengths) = np.count_nonzero(breaks), spans(ends)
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

    def cleaned(piece: str) -> list[str]:
        if delimiter == " ":
            return [f"{line.strip()}\n" for line in piece.replace("\t", " ").split("\n")]
        return ["\n" if line.isspace() else f"{line}\n" for line in piece.split("\n")]

    def lines() -> Iterator[str]:
        return itertools.chain(itertools.chain.from_iterable(map(cleaned, _pieces(text))), "\n")

    reader = csv.reader(lines(), delimiter=delimiter or "\0", skipinitialspace=True)
    every_line, done = functools.cache(lambda: list(lines())), 0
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


def _check_quotes(row: str, delimiter: str) -> None:
    """Let a row go on over several lines only inside cells that are quoted from end to end."""
    mark = re.escape(delimiter)
    cell = rf' *+(?:"(?:[^"]|"")*+" *|[^"\n{mark}][^\n{mark}]*+|)'
    if not re.fullmatch(rf"{cell}(?:{mark}{cell})*+" if mark else cell, row):
        raise csv.Error("a quote is not closed")


def without_metadata(text: str) -> tuple[str, bool]:
    """Blank the lines of metadata that start with @, and tell whether a header had @@."""
    lines = [text[start:end] for start, end in first_lines(text, _SAMPLE_LINES)]
    count = next((i for i, x in enumerate(lines) if not _PREAMBLE.fullmatch(x)), len(lines))
    headed = count < len(lines) and lines[count].startswith("@@")
    if not headed and not any(line.startswith("@") for line in lines[:count]):
        return text, False
    start = sum(map(len, lines[:count])) + count + 2 * headed
    return ("\n" * count + text[start:], headed) if text[start:].strip() else (text, False)


def find_delimiter(path: Path, text: str, hints: Hints) -> str:
    """Return the delimiter: a space stands for any blanks, and "" for a single column."""
    if hints.delimiter is not None:
        return DELIMITERS.get(hints.delimiter, hints.delimiter)
    spans = first_lines(text, _SAMPLE_LINES)
    sample = "\n".join(
        text[start : min(end, start + _SAMPLE_WIDTH)].strip() for start, end in spans
    )
    lines = _QUOTED_CELL.sub(lambda m: m[0].replace("\n", "_"), sample).split("\n")
    # Quoted text becomes one word, and blanks beside a delimiter go.
    lines = [re.sub(r'"[^"]*"', lambda m: re.sub(r"[\s,;|]", "_", m[0]), line) for line in lines]
    lines = [
        re.sub(r"\s+(?=[,;|])|(?<=[,;|])\s+", "", line)
        for line in lines
        if line and not COMMENT.match(line)
    ]
    if not lines:
        return ""
    shares = {mark: _regularity([line.count(mark) for line in lines]) for mark in "\t;|,"}
    best = max(shares, key=shares.__getitem__)
    if shares[best] < 0.5:
        present = [mark for mark in shares if sum(mark in line for line in lines) > len(lines) / 2]
        if not present:
            return _blanks_or_one_column(path, lines)
        # No mark is regular, because the sample cut long lines or some lines are ragged.
        best = present[0]
    rows = [line.split() for line in lines]
    if best == "\t" and any(
        " " in line and all(map(NUMBER.fullmatch, line.split())) for line in lines
    ):
        return " "
    return _comma_or_decimals(path, rows, hints) if best == "," else best


def _regularity(counts: list[int]) -> float:
    """Return the share of lines that have the commonest count other than 0."""
    return max(collections.Counter(filter(None, counts)).values(), default=0) / len(counts)


def _comma_or_decimals(path: Path, rows: list[list[str]], hints: Hints) -> str:
    """Tell commas between cells from those of decimals, with blanks or nothing between cells."""
    body = [row for row in rows if "," in "".join(row)]
    if all(len(row) > 1 and all(map(_DECIMAL_COMMA.fullmatch, row[1:])) for row in body):
        return " "
    if hints.decimal in ("point", ".") or not all(
        re.fullmatch(r"-?\d+,0+", " ".join(row)) for row in body
    ):
        return ","
    if len(body) < len(rows) or hints.decimal:  # the header is a single cell
        return ""
    question = f"is {quoted(body[0][0])} two cells or one number?"
    raise ambiguity(path, question, "delimiter", "comma", "none")


def _blanks_or_one_column(path: Path, lines: list[str]) -> str:
    """Tell blanks between cells from those inside labels, such as "T cell"."""
    rows = [line.split() for line in lines]
    body = rows[len(rows) > 1 :]
    several = [row for row in body if len(row) > 1]
    if len(several) <= len(body) / 2:
        return ""
    has_ids = len({row[0] for row in rows}) == len(rows)
    plain = sum(
        all(NUMBER.fullmatch(x) or x[0] == '"' == x[-1] for x in row[:50]) for row in several
    )
    if has_ids or plain > len(body) / 2:
        return " "
    widths = {len(row) for row in body}
    if has_table_suffix(path) or (len(widths) > 1 and min(widths) < 10):
        return ""
    constant = any(len(set(column)) == 1 for column in zip(*body, strict=False))
    if widths == {2} or (constant and min(widths) < 10):
        question = f"is {quoted(' '.join(body[0]))} several labels or one?"
        raise ambiguity(path, question, "delimiter", "space", "none")
    return " "


def has_table_suffix(path: Path) -> bool:
    """Tell whether a file is named as pandas and spreadsheets name theirs."""
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".xlsx"))
