"""Lines -> a grid: without titles, comments and blank lines, and with numbers as numbers."""

import collections
import dataclasses
import itertools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucari.io._faults import quoted
from gpucari.io._hints import DELIMITERS, Hints
from gpucari.io._text.bulk import EXACT, Bulk, read_bulk
from gpucari.io._text.grid import Grid, word_cell
from gpucari.io._text.numbers import NUMBER, decimal_marks, parse_number
from gpucari.io._text.splitting import (
    COMMENT,
    Line,
    find_delimiter,
    first_lines,
    split_lines,
    without_metadata,
)

_MISSING = """na n/a nan -nan <na> nat null none missing #n/a #nv #null! #value! #ref! #div/0! #num!
    #name? inf -inf infinity -infinity""".split()


def grid_of_text(path: Path, text: str, encoding: str, hints: Hints) -> Grid:
    """Read delimited text."""
    whole, (text, headed) = text, without_metadata(text)
    skipped = text is not whole
    if declared := re.match(r'"?sep=([,;|\t])"?[,;]*(?=\n)', text):  # Excel's convention
        text = text[declared.end() :]
        hints = dataclasses.replace(hints, delimiter=hints.delimiter or declared[1])
    delimiter = find_delimiter(path, text, hints)
    bulk = read_bulk(text, delimiter, hints)
    lines = split_lines(path, text[: bulk.start] if bulk else text, delimiter)
    first = next((line.number for line in lines if line.cells), len(lines))
    start, end = first_lines(text, first - 1)[-1] if first > 1 else (0, 0)
    above = text[start:end].replace('"', "") if COMMENT.match(text[start:end]) else ""
    comment = split_lines(path, above.lstrip("# \t"), delimiter)[0].cells
    kind = next(name for name, mark in DELIMITERS.items() if mark == delimiter)
    guessed = encoding in ("cp1252", "latin-1") and not hints.encoding
    notes = [
        f"{encoding} (a guess; see --encoding)" if guessed else encoding,
        f"{kind}-separated" if delimiter else "no delimiter",
        *["metadata skipped"] * skipped,
    ]
    grid = GridBuilder(path, hints, delimiter, notes).build(lines, bulk, comment)
    return dataclasses.replace(grid, known=Hints(header=True)) if headed else grid


class GridBuilder:
    """Makes the grid of one file, and takes `notes` of what it leaves out."""

    def __init__(self, path: Path, hints: Hints, delimiter: str, notes: list[str]) -> None:
        self.path, self.hints, self.delimiter, self.notes = path, hints, delimiter, notes
        self.words: dict[str, int] = {}

    def build(self, lines: list[Line], bulk: Bulk | None, comment: list[str]) -> Grid:
        kept = self._without_blanks(lines, bulk)
        if not bulk and not kept:
            raise ValueError(f"{self.path} is empty")
        sizes = collections.Counter(_filled_width(line.cells) for line in kept[::-1])
        width = bulk.width if bulk else max(sizes.most_common(1)[0][0], 1)
        kept = self._without_titles(kept, width, bulk)
        if kept:  # a column may be empty, and its header says that it is there
            width = max(width, _filled_width(kept[0].cells))
        rows = [self._fitted(line, width) for line in kept]
        flush = bulk or any(row[0] for row in rows)
        if margin := 0 if flush else min(map(_leading_blanks, rows)) % width:
            rows = [row[margin:] for row in rows]
        names = bulk.names if bulk else []
        code_of = self._codes(dict.fromkeys(itertools.chain(names, *rows)))
        cells = np.empty((len(rows) + sum(map(len, bulk.pieces if bulk else [])), width - margin))
        cells[: len(rows)].ravel()[:] = list(map(code_of.__getitem__, itertools.chain(*rows)))
        if bulk:
            np.concatenate(bulk.pieces, out=cells[len(rows) :, : bulk.width])
            cells[len(rows) :, bulk.width :] = np.nan
        if names:
            cells[len(rows) :, 0] = list(map(code_of.__getitem__, names))
        first_row = rows[0] if rows else []
        spellings = {
            (axis, code_of[name]): name
            for axis, edge in enumerate((first_row, [*(row[0] for row in rows), *names]))
            for name in edge
            if name[:1] == "0" and name.isdigit()
        }
        numbers = [line.number for line in (*kept, lines[-1])]
        told = first_row, self.notes, comment, self.delimiter
        return Grid(self.path, cells, list(self.words), spellings, numbers, *told)

    def _without_blanks(self, lines: list[Line], bulk: Bulk | None) -> list[Line]:
        filled = [i for i, line in enumerate(lines) if any(line.cells)]
        inside = lines[filled[0] : filled[-1] + 1] if filled else []
        # Alone on its line, "" is how pandas writes a missing label.
        kept = [r for r in inside if any(r.cells) or (r.cells and not self.delimiter)]
        if len(kept) > 3 and kept[1].cells == [""] and not NUMBER.fullmatch(kept[2].cells[0]):
            below = (line.cells for line in kept[3:])
            if kept[2].cells not in below:  # unless it only parts a title from a header
                del kept[1]
        hashed = [
            r for r in kept if r.cells[0].startswith("#") and r.cells[0].lower() not in _MISSING
        ]
        if hashed:
            others = [r.cells for r in kept if not r.cells[0].startswith("#")]
            widths = set(map(len, others))
            numbered = (bulk or len(others) > 1) and all(NUMBER.fullmatch(x[0]) for x in others[1:])
            comments = {
                r.number for r in hashed if numbered or (others and len(r.cells) not in widths)
            }
            kept = [line for line in kept if line.number not in comments]
        if kept and (skipped := kept[-1].number - kept[0].number + 1 - len(kept)):
            self.notes.append(f"{skipped} blank or comment line(s) between rows skipped")
        return kept

    def _without_titles(self, lines: list[Line], width: int, bulk: Bulk | None) -> list[Line]:
        """Drop the leading lines that do not fit the table, and complete R's short header."""
        for position, (number, cells) in enumerate(lines[: None if bulk else -1]):
            size, below = _filled_width(cells), lines[position + 1 :]
            if len(cells) == width - 1 and self.hints.header is not False:
                firsts: list[object] = [line.cells[0] for line in below]
                firsts += bulk.first_column() if bulk else []
                lone = width == 2 and below and not NUMBER.fullmatch(below[0].cells[-1])
                if len(set(firsts)) == len(firsts) and not (lone and _ends_in_numbers(below[1:])):
                    return [Line(number, ["", *cells]), *below]
            filled = [cell for cell in cells if cell]
            longer = size > width and all(len(line.cells) < size for line in below)
            # Directly above the numbers, it is rather the header of a column with no values.
            longer &= self.delimiter == " " or any(
                not NUMBER.fullmatch(r.cells[-1]) for r in below[:1]
            )
            shorter = size < width and (len(filled) == 1 or len(cells) < width)
            if not filled or NUMBER.fullmatch(filled[0]) or not (longer or shorter):
                return lines[position:]
            self.notes.append(f"title {quoted(filled[0])} skipped")
        return [] if bulk else lines[-1:]

    def _fitted(self, line: Line, width: int) -> list[str]:
        number, cells = line
        if len(cells) == width:
            return cells
        if (size := _filled_width(cells)) > width or (self.delimiter == " " and size < width):
            raise ValueError(
                f"{self.path}, line {number}: {size} cells, where other lines have {width}"
            )
        return (cells + [""] * width)[:width]

    def _codes(self, tokens: dict[str, Any]) -> dict[str, float]:
        marks = decimal_marks(self.path, tokens, self.delimiter, self.hints.decimal)
        if marks == ",":
            self.notes.append("decimal commas")
        given = self.hints.missing
        for token in tokens:
            number = None if token[:1].isalpha() else parse_number(token, marks)
            if not token or (token.lower() in _MISSING if given is None else token in given):
                tokens[token] = math.nan
            elif number is not None and -EXACT < number < EXACT:
                tokens[token] = float(number)
            else:  # huge numbers are words too: float64 would merge them
                word = token.replace("\xa0", " ") if number is None else str(int(number))
                tokens[token] = word_cell(word, self.words)
        return tokens


def _ends_in_numbers(lines: list[Line]) -> bool:
    return all(NUMBER.fullmatch(line.cells[-1]) for line in lines)


def _filled_width(cells: list[str]) -> int:
    return len(cells) if cells[-1] else len(cells) - _leading_blanks(cells[::-1])


def _leading_blanks(cells: list[str]) -> int:
    return next((position for position, cell in enumerate(cells) if cell), len(cells))
