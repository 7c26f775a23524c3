"""Text -> lines: finding the delimiter, and passing over comments."""

import collections
import csv
import re
from pathlib import Path
from typing import NamedTuple

from gpucari.io._faults import ambiguity, quoted
from gpucari.io._hints import DELIMITERS, Hints
from gpucari.io._text.numbers import NUMBER

COMMENT = re.compile(r"\s*#(\s|#|$)")  # "#1" and "#N/A" can be cells
# Blank, a comment, or a key with its value. A cell that starts with @ has no such colon.
_PREAMBLE = re.compile(r"[\s,;]*|#.*|@\w[\w .-]*[:=].*|@[A-Z]{2}\t\w\w:.*")
_SAMPLE_LINES, _SAMPLE_WIDTH = 200, 4000
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|""){0,2000}+"(?![^\s,;|])')
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.I)


class Line(NamedTuple):
    """The cells of one line."""

    number: int
    cells: list[str]


def first_lines(text: str, count: int) -> list[tuple[int, int]]:
    """Return where each of the first lines starts and ends, without splitting the whole text."""
    spans: list[tuple[int, int]] = []
    start = 0
    while len(spans) < count and start < len(text):
        end = text.find("\n", start) % (len(text) + 1)
        spans.append((start, end))
        start = end + 1
    return spans


def split_lines(path: Path, text: str, delimiter: str) -> list[Line]:
    """Split text into stripped cells. Blank lines and comments have none."""
    texts = ["" if COMMENT.match(line) or line.isspace() else line for line in text.split("\n")]
    if delimiter == " ":
        texts = [line.replace("\t", " ").strip() for line in texts]
    reader = csv.reader(
        (f"{line}\n" for line in texts), delimiter=delimiter or "\0", skipinitialspace=True
    )
    lines: list[Line] = []
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                _check_quotes("\n".join(texts[number - 1 : reader.line_num]), delimiter)
            lines.append(Line(number, [cell.strip() for cell in cells]))
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {number}: {error}") from None
    return lines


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
        best = present[0]  # long lines were cut, or some are ragged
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
