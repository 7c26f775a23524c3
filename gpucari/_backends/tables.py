"""Contingency tables as the host backends reduce them: by their non-empty cells."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._support.limits import require_room

IN_PARTS = "add up the tables of its parts, and pass that to score_table"
_LONG = 2**20  # a pair of more items is checked for the memory that counting it takes
_SAMPLE = 2**10  # the items that show whether nearly all its labels are distinct


class Tables(NamedTuple):
    """A batch of tables of any shapes, stored as one block-diagonal sparse matrix.

    Table ``t`` owns the entries from ``starts[t]`` to ``starts[t + 1]`` of each kind.
    """

    n: np.ndarray  # each table's total
    counts: np.ndarray  # the non-empty cells, in the order of their rows
    rows: np.ndarray  # each cell's position in sizes_a
    columns: np.ndarray  # each cell's position in sizes_b
    sizes_a: np.ndarray  # the margins, in which a cluster may be empty
    sizes_b: np.ndarray
    cell_starts: np.ndarray
    a_starts: np.ndarray
    b_starts: np.ndarray


def added_up(places: np.ndarray, counts: np.ndarray, length: int) -> np.ndarray:
    """Add up counts by their places. `bincount` would round them to floats."""
    sums = np.zeros(length, np.int64)
    np.add.at(sums, places, counts.astype(np.int64, copy=False))
    return sums


def tables_from_cells(shape: tuple[int, int, int], cells: np.ndarray, counts: np.ndarray) -> Tables:
    """Gather the non-empty cells, given by increasing flat position, of a stack of `shape`."""
    m, k, l = shape
    rows, column = np.divmod(cells, l)
    columns = rows // k * l + column
    sizes_a, sizes_b = added_up(rows, counts, m * k), added_up(columns, counts, m * l)
    steps = np.arange(m + 1)
    cell_starts = np.searchsorted(rows, steps * k)
    n = sizes_a.reshape(m, k).sum(axis=1)
    return Tables(n, counts, rows, columns, sizes_a, sizes_b, cell_starts, steps * k, steps * l)


def tables_from_dense(dense: np.ndarray) -> Tables:
    """Gather the non-empty cells of an integer array of shape (m, k, l)."""
    m, k, l = dense.shape
    flat = dense.ravel()
    cells = np.flatnonzero(flat != 0)
    return tables_from_cells((m, k, l), cells, flat[cells].astype(np.int64, copy=False))


def without_dropped(tables: Tables) -> Tables:
    """Empty the first row and column of each table."""
    table = np.repeat(np.arange(len(tables.n)), np.diff(tables.cell_starts))
    rows, columns, counts = (x[: len(table)] for x in (tables.rows, tables.columns, tables.counts))
    kept = (rows != tables.a_starts[table]) & (columns != tables.b_starts[table])
    rows = rows[kept]
    columns = columns[kept]
    counts = counts[kept]
    table = table[kept]
    n, sizes_a, sizes_b = (
        added_up(places, counts, len(old))
        for places, old in ((table, tables.n), (rows, tables.sizes_a), (columns, tables.sizes_b))
    )
    cell_starts = np.searchsorted(table, np.arange(len(n) + 1))
    return Tables(n, counts, rows, columns, sizes_a, sizes_b, cell_starts, *tables[-2:])


def dense_cells(n: Any) -> Any:
    """Return the largest table for which a dense count is quicker than sorting the `n` items."""
    return 8 * n + 256


def count_by_numbering(
    a: np.ndarray, b: np.ndarray, k: int, l: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the (pairs, k, l) tables of codes below `k` and `l`, by giving each cell a number."""
    cells = _cell_numbers(a, b, k, l)
    size = len(cells) * k * l
    if weights is None:
        return np.bincount(cells.ravel(), minlength=size).reshape(-1, k, l)
    flat_weights = np.broadcast_to(weights, cells.shape).ravel()
    add = np.bincount if flat_weights.dtype.kind == "f" else added_up
    return add(cells.ravel(), flat_weights, size).reshape(-1, k, l)


def tables_from_items(a: np.ndarray, b: np.ndarray, k: int, l: int, weights: np.ndarray) -> Tables:
    """Return the same tables of weighted items, in memory that is linear in the items."""
    require_room_to_count(a, b, 56, 120)
    kept = np.flatnonzero(weights)
    numbers = _cell_numbers(a[:, kept], b[:, kept], k, l)
    order = numbers.argsort(axis=1)
    cells = np.take_along_axis(numbers, order, axis=1).ravel()
    firsts = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    counts = np.add.reduceat(weights[kept][order].ravel(), firsts)
    return tables_from_cells((len(numbers), k, l), cells[firsts], counts)


def _cell_numbers(a: np.ndarray, b: np.ndarray, k: int, l: int) -> np.ndarray:
    pairs = max(len(a), len(b))
    cells = np.add(np.arange(0, pairs * k, k)[:, None], a, dtype=np.intp, casting="unsafe")
    cells *= l
    return np.add(cells, b, out=cells, casting="unsafe")


def require_room_to_count(a: np.ndarray, b: np.ndarray, usually: int, if_distinct: int) -> None:
    """Refuse a long pair at once, if the bytes that each item would take are not there."""
    if (n := a.shape[1]) > _LONG:
        samples = (side[0, :: n // _SAMPLE] for side in (a, b))
        is_distinct = any(len(np.unique(x)) == len(x) for x in samples)
        require_room("counting a pair", (n,), if_distinct if is_distinct else usually, IN_PARTS)
