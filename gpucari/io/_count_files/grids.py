"""The table of counts in a grid of cells."""

import dataclasses
import re
from typing import Any

import numpy as np

from gpucari.io._count_files.count_file import CountFile
from gpucari.io._faults import ambiguity, quoted
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen
from gpucari.io._text.bulk import EXACT
from gpucari.io._text.grid import Grid
from gpucari.io._text.layout import counts_rows, is_word, names_ids, words_above_numbers

_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum|all|margin)", re.I)


def counts_in_grid(grid: Grid, hints: Hints) -> CountFile:
    top = _header_rows(grid, hints)
    header = grid.names(top, commented=hints.header is None)
    left = int(_has_ids(grid, grid.cells[top:, 0], header, hints))
    counts = grid.cells[top:, left:]
    if not counts.size:
        raise ValueError(f"{grid.path} holds no counts")
    if hints.select:
        names = None if header is None else header[left:]
        wanted = [
            *range(left),
            *(left + j for j in chosen(grid.path, names, counts.shape[1], hints)),
        ]
        header = header and [header[j] for j in wanted]
        grid = dataclasses.replace(grid, cells=grid.cells[:, wanted], first_row=header or [])
        counts = grid.cells[top:, left:]
    check_counts(grid, top, left, hints.signed)
    ids: list[Any] = [None, None if header is None else np.array(header[left:], dtype=str)]
    unnamed = header is None or not header[0]
    if left and (hints.ids or not (unnamed and counts_rows(grid, grid.cells[top:, 0]))):
        ids[0] = grid.texts(grid.cells[top:, 0], axis=1)
    if ids[1] is not None and not hints.header and counts_rows(grid, grid.cells[top - 1, left:]):
        ids[1] = None
    notes = [*grid.notes, *grid.titles(top)]
    for axis, name in enumerate(("row", "column")):
        lines = np.moveaxis(counts, axis, 0)
        named_total = ids[axis] is not None and _TOTAL.fullmatch(ids[axis][-1])
        if (
            named_total
            and len(lines) > 1
            and np.allclose(lines[:-1].sum(axis=0), lines[-1], rtol=1e-3)
        ):
            counts, ids[axis] = np.moveaxis(lines[:-1], 0, axis), ids[axis][:-1]
            notes.append(f"{name} of totals skipped")
    facts = [
        f"{counts.shape[0]:,} rows",
        f"{counts.shape[1]:,} columns",
        "header" if header else "no header",
        "row names" if ids[0] is not None else "row numbers" if left else "no row names",
    ]
    return CountFile(np.ascontiguousarray(counts), ids[0], ids[1], "; ".join(facts + notes))


def check_counts(grid: Grid, top: int, left: int, signed: bool) -> None:
    """Refuse a cell, below `top` rows and from column `left` on, that is no count."""
    counts = grid.cells[top:, left:]
    for faulty, reason in (
        (np.isnan(counts), "the count is missing; write 0 if there is none"),
        (is_word(counts), "{} is not a number below 2**53"),
        ((counts < 0) & (not signed), "{} is negative; --method gaussian-vem fits real numbers"),
    ):
        for row, column in np.argwhere(faulty)[:1].tolist():
            place = grid.where(top + row, left + column, top)
            raise ValueError(f"{place}: {reason.format(quoted(grid.text(counts[row, column])))}")


def _header_rows(grid: Grid, hints: Hints) -> int:
    if hints.header is False:
        return 0
    first = grid.cells[0]
    # A corner above no names is rather a count that was lost.
    corner = (
        (np.isnan(first[0]) or is_word(first[0])) and len(first) > 1 and (first[1:] < EXACT).all()
    )
    below = grid.cells[1:, 0]
    if (
        corner
        and not (hints.header or hints.ids)
        and not is_word(below).any()
        and len(np.unique(below)) < len(below)
    ):
        raise ambiguity(
            grid.path,
            "is the first line names, or counts with a bad first cell?",
            "header",
            "yes",
            "no",
        )
    if rows := words_above_numbers(grid) or hints.header or np.isnan(first[0]):
        return int(rows)
    # Numbers can be names too: years, or the defaults of pandas.
    steps = np.diff(first[int(is_word(first[0])) :])
    counting = len(steps) > 1 and (steps == 1).all()
    if counting or (is_word(first[0]) and names_ids(grid.text(first[0]))):
        raise ambiguity(grid.path, "is the first line names or counts?", "header", "yes", "no")
    return 0


def _has_ids(grid: Grid, column: np.ndarray, header: list[str] | None, hints: Hints) -> bool:
    if hints.ids is not None or not len(column):
        return bool(hints.ids)
    if is_word(column).mean() > 0.5 or (header and (not header[0] or header[0] == "Unnamed: 0")):
        return True
    rising = len(column) > 3 and (np.diff(column) == 1).all()
    if rising or (header and names_ids(header[0]) and len(np.unique(column)) == len(column)):
        if header and names_ids(header[0]) and header[0].lower() in ("id", "index"):
            return True
        raise ambiguity(grid.path, "is the first column names or counts?", "ids", "yes", "no")
    return False
