"""Settling how a text is cut into cells, by trying each way on its first lines."""

import collections
import re
from pathlib import Path

from gpucari.io._cells.numbers import NUMBER
from gpucari.io._errors import ambiguity, quoted
from gpucari.io._hints import DELIMITERS, Hints

# How comments and metadata begin. "#1", "%mito" and "@ann" are rather cells.
REMARK = re.compile(r"[#%](\s|[#%]|$)|@\w[\w .-]*[:=]|@[A-Z]{2}(\t|$)")
NAMES = {mark: name for name, mark in DELIMITERS.items()}
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|""){0,2000}+"(?![^\s,;|])')
_PADDING = re.compile(r"[^\S\n]*([,;|])[^\S\n]*")
_AS_ONE_WORD = str.maketrans(dict.fromkeys(" \t\n,;|", "_"))
_LINES, _WIDTH = 200, 4000


def dialect_of(path: Path, text: str, hints: Hints, labels: bool) -> str:
    """Return the delimiter: a space stands for any blanks, and "" for a single column."""
    if hints.delimiter is not None:
        return DELIMITERS.get(hints.delimiter, hints.delimiter)
    lines = _head(text)
    best, *rivals = _readings(path, lines, hints, labels) if lines else [""]
    if rivals:
        question = f"what parts the cells of {quoted(lines[-1])}?"
        if rivals == [""]:
            number = "number" if best == "," else "label"
            question = f"is {quoted(lines[-1])} two cells or one {number}?"
        raise ambiguity(path, question, "delimiter", *(NAMES[x] for x in (best, *rivals)))
    return best


def _head(text: str) -> list[str]:
    """Return the first lines that are no remarks, with each quoted cell as one word."""
    lines, start = list[str](), 0
    while len(lines) < _LINES and start < len(text):
        end = text.find("\n", start) % (len(text) + 1)
        lines.append(text[start : min(end, start + _WIDTH)].strip(" "))
        start = end + 1
    head = _QUOTED_CELL.sub(lambda cell: cell[0].translate(_AS_ONE_WORD), "\n".join(lines))
    lines = [line for line in head.split("\n") if line.strip()]
    return [x.strip() for x in [x for x in lines if not REMARK.match(x)] or lines]


def _readings(path: Path, lines: list[str], hints: Hints, labels: bool) -> list[str]:
    """Return the delimiters that fit the lines best."""
    lines = [_PADDING.sub(r"\1", line) for line in lines]
    shares = {mark: _regularity([line.count(mark) for line in lines]) for mark in "\t,;|"}
    marks = [mark for mark, share in shares.items() if share == max(shares.values()) >= 0.5]
    # If none is regular, the sample cut long lines, or some lines are ragged.
    marks = marks or [x for x in "\t;|," if sum(x in line for line in lines) > len(lines) / 2][:1]
    if not marks:
        return _blanks_or_one_column(path, lines)
    if marks[0] == "\t":  # which is hardly ever a part of a cell
        return [" " if any(" " in x and _are_numbers(x.split()) for x in lines) else "\t"]
    if "," in marks:
        body = [line for line in lines if "," in line]
        for mark in [*marks[1:], " "]:
            rows = [line.split(mark.strip() or None)[1:] for line in body]
            decimals = [[x for x in row if "," in x or mark == " "] for row in rows]
            if all(own and _are_numbers(own) for own in decimals):
                # A file's only labels are no fractions, so those speak for the comma as well.
                alone = labels and not hints.decimal and all(len(row) == 1 for row in rows)
                return [mark, ","] if alone and not _are_whole([row[0] for row in rows]) else [mark]
        if _are_whole(body) and hints.decimal not in ("point", "."):
            return [""] if len(body) < len(lines) or hints.decimal else [",", ""]
    # The mark may be a part of the ids or labels, above all if some line does without it.
    lacking = not all(marks[0] in line for line in lines) and marks[0] != ","
    blanks = _regularity([len(line.split()) - 1 for line in lines]) == 1
    if blanks and (lacking or not has_table_suffix(path)):
        return [*marks, " "]
    ends = (line.rpartition(marks[0])[2] for line in lines if marks[0] in line)
    if lacking and len(set(lines)) < len(lines):
        return marks + [""] * (not any(map(NUMBER.fullmatch, ends)))
    return marks


def _are_numbers(cells: list[str]) -> bool:
    return all(map(NUMBER.fullmatch, cells))


def _are_whole(cells: list[str]) -> bool:
    """Tell whole numbers that are written with a decimal comma."""
    return _are_numbers(cells) and all(set(x.partition(",")[2]) == {"0"} for x in cells)


def _regularity(counts: list[int]) -> float:
    """Return the share of lines that have the commonest count other than 0."""
    return max(collections.Counter(filter(None, counts)).values(), default=0) / len(counts)


def _blanks_or_one_column(path: Path, lines: list[str]) -> list[str]:
    """Tell blanks between cells from those inside labels, such as "T cell"."""
    rows = [line.split() for line in lines]
    body = rows[len(rows) > 1 :]
    several = [row for row in body if len(row) > 1]
    if len(several) <= len(body) / 2:
        return [""]
    has_ids = len({row[0] for row in rows}) == len(rows)
    plain = sum(
        all(NUMBER.fullmatch(x) or x[0] == '"' == x[-1] for x in row[:50]) for row in several
    )
    if has_ids or plain > len(body) / 2:
        return [" "]
    widths = {len(row) for row in body}
    if has_table_suffix(path) or (len(widths) > 1 and min(widths) < 10):
        return [""]
    constant = any(len(set(column)) == 1 for column in zip(*body, strict=False))
    return [" ", ""] if widths == {2} or (constant and min(widths) < 10) else [" "]


def has_table_suffix(path: Path) -> bool:
    """Tell whether a file is named as pandas and spreadsheets name theirs."""
    return path.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".xlsx"))
