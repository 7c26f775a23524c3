"""Settling how a text is cut into cells, by trying each way on its first lines."""

import collections
import re
from pathlib import Path

from gpucari.io._cells.spellings import NUMBER
from gpucari.io._detect.footnotes import is_value
from gpucari.io._detect.names import has_table_suffix
from gpucari.io._errors import Ambiguous, quoted
from gpucari.io._hints import DELIMITER_NAMES, Hints

# How comments and metadata begin. "#1", "%mito" and "@ann" are rather cells.
REMARK = re.compile(r"[#%](\s|[#%]|$)|@\w[\w .-]*[:=]|@[A-Z]{2}(\t|$)")
_QUOTED_CELL = re.compile(r'(?<![^\s,;|])"(?:[^"]|""){0,2000}+"(?![^\s,;|])')
_PADDING = re.compile(r"[^\S\n]*([,;|])[^\S\n]*")
_LAST_CELL = re.compile(r"[\t,;|]([^\t,;|]*)$")
_AS_ONE_WORD = str.maketrans(dict.fromkeys(" \t\n,;|", "_"))
# The sample has so many lines, and so many characters and cells of each.
_LINES = 200
_CHARACTERS = 4000
_CELLS = 50
_LONGEST_LABEL = 9  # in words
_BLANKS = " "
_ONE_COLUMN = ""


def delimiter_of(path: Path, text: str, hints: Hints, for_labels: bool) -> str:
    """Return the delimiter: a space stands for any blanks, and "" for a single column."""
    if hints.delimiter_mark is not None:
        return hints.delimiter_mark
    lines = _sample(text)
    if not for_labels:
        lines = _without_notes(lines, hints)
    if not lines:
        return _ONE_COLUMN
    best, *rivals = _fitting(path, lines, hints, for_labels)
    if not rivals:
        return best
    question = f"what parts the cells of {quoted(lines[-1])}?"
    if rivals == [_ONE_COLUMN]:
        question = (
            f"is {quoted(lines[-1])} two cells or one {'number' if best == ',' else 'label'}?"
        )
    raise Ambiguous(path, question, "delimiter", *(DELIMITER_NAMES[x] for x in (best, *rivals)))


def _sample(text: str) -> list[str]:
    """Return the first lines that are no remarks, with each quoted cell as one word."""
    lines: list[str] = []
    start = 0
    while len(lines) < _LINES and start < len(text):
        end = text.find("\n", start)
        if end < 0:
            end = len(text)
        lines.append(text[start : min(end, start + _CHARACTERS)].strip(" "))
        start = end + 1
    head = _QUOTED_CELL.sub(lambda cell: cell[0].translate(_AS_ONE_WORD), "\n".join(lines))
    lines = [line for line in head.split("\n") if line.strip()]
    without_remarks = [line for line in lines if not REMARK.match(line)]
    return [line.strip() for line in without_remarks or lines]


def _without_notes(lines: list[str], hints: Hints) -> list[str]:
    """Drop the last lines if they end in words, below several that end in values."""
    last_cells = [_LAST_CELL.search(line.rstrip("\t,;| ")) for line in lines]
    with_values = [i for i, x in enumerate(last_cells) if x and is_value(x[1].strip(' "'), hints)]
    return lines[: with_values[-1] + 1] if len(with_values) > 1 else lines


def _fitting(path: Path, lines: list[str], hints: Hints, for_labels: bool) -> list[str]:
    """Return the delimiters that fit the lines best."""
    lines = [_PADDING.sub(r"\1", line) for line in lines]
    marks = _most_regular_marks(lines)
    if not marks:
        return _blanks_or_one_column(path, lines)
    if marks[0] == "\t":  # which is hardly ever a part of a cell
        has_blanks_too = any(" " in line and _are_numbers(line.split()) for line in lines)
        return [_BLANKS if has_blanks_too else "\t"]
    if "," in marks and (found := _with_decimal_commas(lines, marks, hints, for_labels)):
        return found
    # The mark may be a part of the ids or labels, above all if some line does without it.
    is_lacking = marks[0] != "," and not all(marks[0] in line for line in lines)
    are_blanks_regular = _regularity([len(line.split()) - 1 for line in lines]) == 1
    if are_blanks_regular and (is_lacking or not has_table_suffix(path)):
        return [*marks, _BLANKS]
    if is_lacking and len(set(lines)) < len(lines):
        last_cells = (line.rpartition(marks[0])[2] for line in lines if marks[0] in line)
        if not any(map(NUMBER.fullmatch, last_cells)):
            return [*marks, _ONE_COLUMN]
    return marks


def _most_regular_marks(lines: list[str]) -> list[str]:
    shares = {mark: _regularity([line.count(mark) for line in lines]) for mark in "\t,;|"}
    best = max(shares.values())
    if best >= 0.5:
        return [mark for mark, share in shares.items() if share == best]
    # Then the sample has cut long lines, or some lines are ragged.
    return [mark for mark in "\t;|," if sum(mark in line for line in lines) > len(lines) / 2][:1]


def _with_decimal_commas(
    lines: list[str], marks: list[str], hints: Hints, for_labels: bool
) -> list[str]:
    """Return the delimiters that fit if the commas are decimal marks, or none if they are not."""
    with_commas = [line for line in lines if "," in line]
    for mark in [*marks[1:], _BLANKS]:
        rows = [line.split(None if mark == _BLANKS else mark)[1:] for line in with_commas]
        decimals = [[cell for cell in row if "," in cell or mark == _BLANKS] for row in rows]
        if all(cells and _are_numbers(cells) for cells in decimals):
            # A file's only labels are no fractions, so those speak for the comma as well.
            is_alone = for_labels and not hints.decimal and all(len(row) == 1 for row in rows)
            return [mark, ","] if is_alone and not _are_whole([row[0] for row in rows]) else [mark]
    if not _are_whole(with_commas) or hints.decimal_mark == ".":
        return []
    return [_ONE_COLUMN] if len(with_commas) < len(lines) or hints.decimal else [",", _ONE_COLUMN]


def _are_numbers(cells: list[str]) -> bool:
    return all(map(NUMBER.fullmatch, cells))


def _are_whole(cells: list[str]) -> bool:
    """Tell whole numbers that are written with a decimal comma."""
    return _are_numbers(cells) and all(set(cell.partition(",")[2]) == {"0"} for cell in cells)


def _regularity(counts: list[int]) -> float:
    """Return the share of lines that have the commonest count other than 0."""
    return max(collections.Counter(filter(None, counts)).values(), default=0) / len(counts)


def _blanks_or_one_column(path: Path, lines: list[str]) -> list[str]:
    """Tell blanks between cells from those inside labels, such as "T cell"."""
    rows = [line.split() for line in lines]
    body = rows[1:] or rows
    with_blanks = [row for row in body if len(row) > 1]
    if len(with_blanks) <= len(body) / 2:
        return [_ONE_COLUMN]
    has_ids = len({row[0] for row in rows}) == len(rows)
    n_evident = sum(all(map(_is_evident_cell, row[:_CELLS])) for row in with_blanks)
    if has_ids or n_evident > len(body) / 2:
        return [_BLANKS]
    widths = {len(row) for row in body}
    may_be_labels = min(widths) <= _LONGEST_LABEL
    if has_table_suffix(path) or (len(widths) > 1 and may_be_labels):
        return [_ONE_COLUMN]
    has_constant_word = any(len(set(column)) == 1 for column in zip(*body, strict=False))
    if widths == {2} or (has_constant_word and may_be_labels):
        return [_BLANKS, _ONE_COLUMN]
    return [_BLANKS]


def _is_evident_cell(word: str) -> bool:
    return bool(NUMBER.fullmatch(word)) or word[0] == '"' == word[-1]
