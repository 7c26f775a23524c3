"""Contingency tables as the host backends reduce them, and the terms of their sums.

The terms are plain arithmetic: NumPy applies them to arrays and Numba compiles them for scalars.
"""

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


def entropy_term(count: Any, n: Any) -> Any:
    """Return (c/n) log(n/c), or 0 for c = 0. With log1p it keeps its digits when c is near n."""
    return count / n * np.log1p((n - count) / np.maximum(count, 1))


def growth(count: Any) -> Any:
    """Return c log c - (c - 1) log(c - 1) for c >= 1, without the cancellation."""
    return np.log(count) + (count - 1) * np.log1p(1 / np.maximum(count - 1, 1))


def swap_term(count: Any, a: Any, b: Any, n: Any, growth_here: Any, growth_next: Any) -> Any:
    """Return one cell's share of the mutual information that a random swap of two labels loses.

    Swaps that shrink a cell are as many, over the table, as swaps that grow one, so the log n in
    each entropy difference cancels. Then an empty cell adds growth(1) = 0, and needs no visit.
    """
    shrinking, growing = count * (n - a - b + count), (a - count) * (b - count)
    return (shrinking * growth_here - growing * growth_next) * (2.0 / n / n / n)


def overlap_mode(a: Any, b: Any, n: Any) -> Any:
    """Return the likeliest overlap of two random subsets, of sizes `a` and `b`, of `n` items."""
    return (a + 1) * (b + 1) // (n + 2)


def overlap_ratio(count: Any, step: int, a: Any, b: Any, n: Any) -> Any:
    """Return P(count + step) / P(count) for that overlap, with step 1 or -1; 0 past either end."""
    rest = n - a - b + count
    if step > 0:
        return (a - count) * (b - count) / ((count + 1) * (rest + 1))
    return count * rest / ((a - count + 1) * (b - count + 1))


def information_term(count: Any, a: Any, b: Any, n: Any) -> Any:
    """Return (c/n) log(n c / (a b)), or 0 for c = 0."""
    return count / n * np.log(np.maximum(count, 1) * n / (a * b))


# Overlaps this much less likely than the mode no longer change a float64 sum.
NEGLIGIBLE_WEIGHT = 2.0**-60
