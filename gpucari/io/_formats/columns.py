"""Typed columns, as the binary formats hold them -> a grid like that of a text."""

import functools
import math
import unicodedata
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.dropping import is_missing
from gpucari._support.limits import require_room
from gpucari.io._faults import reading
from gpucari.io._hints import Hints
from gpucari.io._selection import chosen
from gpucari.io._text.bulk import EXACT
from gpucari.io._text.grid import Grid, word_cell
from gpucari.io._text.layout import names_ids

_CELL_BYTES = 32  # the column as it was read, its cell, and the label's checks


class Factor(NamedTuple):
    """A column as positions among its levels, or -1 where it is missing."""

    codes: np.ndarray
    levels: Sequence[Any]


class Table(NamedTuple):
    """Columns that are read on request: each as a Factor, or an array that may be masked."""

    names: list[str] | None
    readers: Sequence[Callable[[], Any]]
    rows: int
    ids: Callable[[], Any] | None = None
    is_matrix: bool = False  # and so might have a partition in each row


def table_of_array(array: np.ndarray, names: Any = None, ids: Any = None) -> Table:
    """Return a vector as one column, and a matrix as its columns."""
    matrix = array[:, None] if array.ndim == 1 else array
    readers = [
        functools.partial(matrix.__getitem__, (slice(None), j)) for j in range(matrix.shape[1])
    ]
    own = None if names is None else list(map(str, names))
    return Table(own, readers, len(matrix), None if ids is None else lambda: ids, len(readers) > 1)


def grid_of_table(path: Path, table: Table, hints: Hints, notes: list[str]) -> Grid:
    """Read the columns that may be wanted: those that are selected, and those named like ids."""
    names, wanted = table.names, list(range(len(table.readers)))
    if names and hints.patterns and hints.layout != "lines":
        picked = chosen(path, names, len(names), hints)
        first = [0] if table.ids is None else []
        wanted = sorted({*first, *picked, *(j for j in wanted if names_ids(names[j]))})
    if not (table.rows and wanted):
        raise ValueError(f"{path} is empty")
    readers = [*([table.ids] if table.ids else []), *(table.readers[j] for j in wanted)]
    require_room(str(path), (table.rows, len(readers)), _CELL_BYTES, "choose fewer with --select")
    header = [*["id"] * bool(table.ids), *(names[j] for j in wanted)] if names else []
    top, words = int(bool(header)), dict[str, int]()
    cells = np.empty((top + table.rows, len(readers)), order="F")
    cells[:top] = [word_cell(name, words) for name in header] or np.nan
    with reading(path, "a table that gpucari reads"):
        for j, read in enumerate(readers):
            column = _cells(read(), words, hints.missing or ())
            if column.shape != (table.rows,):
                raise ValueError(
                    f"a column has shape {column.shape}, and there are {table.rows} rows"
                )
            cells[top:, j] = column
    known = Hints(
        header=bool(header),
        ids=True if table.ids else False if table.is_matrix else None,
        layout=None if table.is_matrix else "columns",
    )
    return Grid(
        path, cells, list(words), {}, [1 - top], header, notes, [], "", known=known, unit="row"
    )


def _cells(column: Any, words: dict[str, int], missing: Collection[str]) -> np.ndarray:
    if isinstance(column, Factor):
        levels = _cells(np.fromiter(column.levels, object), words, missing)
        if column.codes.size and column.codes.min() < -1:
            raise ValueError("a category has no level")
        return np.append(levels, np.nan)[column.codes]
    values, mask = np.asarray(np.ma.getdata(column)), np.ma.getmaskarray(column)
    if (
        values.dtype.kind in "biuf"
        and not (abs((numbers := values.astype(float))[~mask]) >= EXACT).any()
    ):
        return np.where(mask, np.nan, numbers)
    labels = values.tolist()
    cell_of = {label: _cell(label, words, missing) for label in dict.fromkeys(labels)}
    return np.where(mask, np.nan, np.fromiter(map(cell_of.__getitem__, labels), float, len(labels)))


def _cell(label: Any, words: dict[str, int], missing: Collection[str]) -> float:
    if is_missing(label) or label in (math.inf, -math.inf):
        return math.nan
    if isinstance(label, int | float | np.number | np.bool_) and abs(float(label)) < EXACT:
        return float(label)
    text = label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
    return (
        math.nan
        if not text or text in missing
        else word_cell(unicodedata.normalize("NFC", text), words)
    )
