"""Files of a table of counts."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpucari._docstrings import shares_parameters
from gpucari._limits import require_room
from gpucari.io._binary import NPY_MAGIC, leading_bytes, map_npy, read_npz, reading
from gpucari.io._building import grid_of_sheet, grid_of_text
from gpucari.io._decoding import decode, read_bytes
from gpucari.io._formats import format_of
from gpucari.io._grid import Grid
from gpucari.io._hints import Hints, ambiguity, quoted
from gpucari.io._layout import counts_rows, is_word, names_ids, words_above_numbers
from gpucari.io._market import parse_market

_SPARSE_KEYS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")
_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum|all|margin)", re.I)


@dataclasses.dataclass(frozen=True)
class CountFile:
    """A table of counts, as read from a file.

    Attributes
    ----------
    counts : ndarray or SciPy sparse array, shape (I, J)
    row_ids, column_ids : ndarray of str, shapes (I,) and (J,), or None
        The names of the lines, if the file has them.
    description : str
        How a text or Excel file was understood; empty for the other formats.

    Examples
    --------
    >>> gpucari.datasets.load_time_budget().row_ids[:2].tolist()
    ['waus', 'wcus']
    """

    counts: Any
    row_ids: np.ndarray | None = None
    column_ids: np.ndarray | None = None
    description: str = ""


@shares_parameters
def read_counts(
    path: str | os.PathLike[str],
    *,
    header: bool | None = None,
    ids: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> CountFile:
    """Read a table of counts or other non-negative weights.

    Parameters
    ----------
    path : path
        Matrix Market or delimited text, gzipped or not; ``.xlsx``; ``.npy``; or ``.npz`` with a
        SciPy sparse array or a single dense one.
    {file_hints}

    Returns
    -------
    CountFile
        Without a last row or column of totals, if a text or Excel file has one.

    Examples
    --------
    >>> numpy.savetxt("counts.csv", [[5, 0], [1, 4]], "%d", ",", header="tea,coffee", comments="")
    >>> table = gpucari.io.read_counts("counts.csv")
    >>> table.counts.tolist(), table.column_ids.tolist()
    ([[5.0, 0.0], [1.0, 4.0]], ['tea', 'coffee'])
    """
    return load_counts(Path(path), Hints(header, ids, None, delimiter, decimal, encoding, sheet))


def load_counts(path: Path, hints: Hints) -> CountFile:
    """Read a table in any format."""
    kind = format_of(path)
    if kind == "excel":
        return _from_grid(grid_of_sheet(path, hints), hints)
    if kind == "numpy":
        table = map_npy(path) if leading_bytes(path).startswith(NPY_MAGIC) else _from_archive(path)
    elif b"%%matrixmarket" in (content := read_bytes(path))[:200].replace(b"\0", b"").lower():
        table = parse_market(path, decode(path, content, hints.encoding)[0])
    else:
        return _from_grid(grid_of_text(path, content, hints), hints)
    if table.ndim != 2:
        raise ValueError(f"{path} must hold a table with rows and columns, not shape {table.shape}")
    require_room(f"the labels of {path}", (sum(table.shape),), 64, "is its header right?")
    return CountFile(table)


def _from_archive(path: Path) -> Any:
    from scipy import sparse

    arrays, names = read_npz(path, _SPARSE_KEYS)  # which vouches for their sizes
    if len(names) == 1:
        return arrays[names[0]]
    if "format" not in arrays:
        raise ValueError(f"{path} must hold one array, or a sparse one from scipy.sparse.save_npz")
    with reading(path, "a sparse array"):
        table = sparse.load_npz(path)
        if hasattr(table, "check_format"):  # SciPy's routines trust the indices
            table.check_format(full_check=True)
        return sparse.coo_array(table)


def _from_grid(grid: Grid, hints: Hints) -> CountFile:
    top = _header_rows(grid, hints)
    header = grid.names(top, commented=hints.header is None)
    left = int(_has_ids(grid, grid.cells[top:, 0], header, hints))
    counts = grid.cells[top:, left:]
    if not counts.size:
        raise ValueError(f"{grid.path} holds no counts")
    for faulty, reason in (
        (np.isnan(counts), "the count is missing; write 0 if there is none"),
        (is_word(counts), "{} is not a number below 2**53"),
        (counts < 0, "{} is negative"),
    ):
        for row, column in np.argwhere(faulty)[:1].tolist():
            place = grid.where(top + row, left + column, top)
            raise ValueError(f"{place}: {reason.format(quoted(grid.text(counts[row, column])))}")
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


def _header_rows(grid: Grid, hints: Hints) -> int:
    if hints.header is False:
        return 0
    first = grid.cells[0]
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
