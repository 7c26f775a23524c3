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


def dense_cells(n: Any) -> Any:
    """Return the most cells for which a visit to each costs less than grouping the `n` items."""
    return 8 * n + 256
