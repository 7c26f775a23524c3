"""Contingency tables as the host backends reduce them: by their non-empty cells."""

from typing import Any, NamedTuple

import numpy as np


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


def tables_from_cells(shape: tuple[int, int, int], cells: np.ndarray, counts: np.ndarray) -> Tables:
    """Gather the non-empty cells, given by increasing flat position, of a stack of `shape`."""
    m, k, l = shape
    rows, column = np.divmod(cells, l)
    columns = rows // k * l + column
    # Sums of counts stay far below 2**53, so the float weights are exact.
    sizes_a = np.bincount(rows, counts, m * k).astype(np.int64)
    sizes_b = np.bincount(columns, counts, m * l).astype(np.int64)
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
    rows, columns, counts, table = rows[kept], columns[kept], counts[kept], table[kept]
    n, sizes_a, sizes_b = (
        np.bincount(places, counts, len(old)).astype(np.int64)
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
    pairs = max(len(a), len(b))
    cells = np.add(np.arange(0, pairs * k, k)[:, None], a, dtype=np.intp, casting="unsafe")
    cells *= l
    np.add(cells, b, out=cells, casting="unsafe")
    if weights is not None:
        weights = np.broadcast_to(weights, cells.shape).ravel()
    return np.bincount(cells.ravel(), weights, pairs * k * l).reshape(pairs, k, l)
