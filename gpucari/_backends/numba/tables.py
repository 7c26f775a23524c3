"""What the counting kernels do with a dense table: describe it, and keep its cells."""

import functools
from collections.abc import Callable

import numpy as np
from numba import int64, uint32, uint64

from gpucari._backends.cells import Tables, dense_without_dropped
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.reducing import requested_fields
from gpucari._record import (
    CLUSTERS_A,
    CLUSTERS_B,
    ITEMS,
    MATCHED,
    OPTIONAL,
    SQUARES,
    SQUARES_A,
    SQUARES_B,
    Needs,
    record_shape,
)

_KEPT_CELLS, _KEPT_TABLES = 2**18, 2**13


@helper
def describe_margin(sizes: np.ndarray, k: int) -> tuple[int, int, int]:
    """Return the sum of squares of `k` sizes, how many are not 0, and their sum."""
    squares = clusters = items = 0
    for i in range(k):
        size = int64(sizes[uint64(i)])
        squares += size * size
        clusters += size > 0
        items += size
    return squares, clusters, items


@helper
def drop_lines(table: np.ndarray, k: int, l: int, pitch: int, row: bool, column: bool) -> None:
    """Empty a table's first `row`, its first `column`, or both."""
    for j in range(l * row):
        table[uint64(j)] = 0
    for i in range(k * column):
        table[uint64(i * pitch)] = 0


@helper
def sum_table(table: np.ndarray, k: int, l: int, sizes_a: np.ndarray, sizes_b: np.ndarray) -> int:
    """Write a table's margins, and return its sum of squares."""
    squares = uint64(0)
    for j in range(uint64(l)):
        sizes_b[j] = 0
    for i in range(k):
        size = 0
        for j in range(uint64(l)):
            count = uint32(table[uint64(i * l) + j])
            sizes_b[j] += count
            size += count
            squares += uint64(count) * uint64(count)
        sizes_a[i] = size
    return int64(squares)


@helper
def has_room(kept: Tables, position: int, n: int, k: int, l: int) -> bool:
    """Tell whether a k by l table of `n` items would fit after the first `position` of `kept`."""
    return (
        position < len(kept.n)
        and kept.cell_starts[position] + min(n, k * l) < len(kept.counts)
        and kept.a_starts[position] + k <= len(kept.sizes_a)
        and kept.b_starts[position] + l <= len(kept.sizes_b)
    )


@helper
def keep_table(
    table: np.ndarray,
    k: int,
    l: int,
    pitch: int,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    n: int,
    kept: Tables,
    pair: int,
) -> None:
    """Append a dense table's non-empty cells and its margins to `kept`."""
    cell, row, column = kept.cell_starts[pair], kept.a_starts[pair], kept.b_starts[pair]
    for i in range(k):
        kept.sizes_a[uint64(row + i)] = sizes_a[uint64(i)]
        for j in range(l):
            # An empty cell is written and then overwritten, which beats a branch.
            count = table[uint64(i * pitch + j)]
            kept.counts[uint64(cell)] = count
            kept.rows[uint64(cell)] = row + i
            kept.columns[uint64(cell)] = column + j
            cell += count != 0
    for j in range(l):
        kept.sizes_b[uint64(column + j)] = sizes_b[uint64(j)]
    kept.n[pair], kept.cell_starts[pair + 1] = n, cell
    kept.a_starts[pair + 1] = row + k
    kept.b_starts[pair + 1] = column + l


@helper
def describe_table(
    table: np.ndarray,
    k: int,
    l: int,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    record: np.ndarray,
    kept: Tables | None,
    pair: int,
    first: int,
) -> None:
    """Write a pair's basic fields, and append its table to `kept`, which began at `first`."""
    record[SQUARES, pair] = sum_table(table, k, l, sizes_a, sizes_b)
    record[SQUARES_A, pair], record[CLUSTERS_A, pair], n = describe_margin(sizes_a, k)
    record[SQUARES_B, pair], record[CLUSTERS_B, pair], _ = describe_margin(sizes_b, l)
    record[ITEMS, pair] = n
    if kept is not None:
        keep_table(table, k, l, l, sizes_a, sizes_b, n, kept, pair - first)


def count_and_reduce(
    count: Callable[[np.ndarray, Tables | None, int], tuple[int, int]],
    pairs: int,
    n: int,
    side: int,
    needs: Needs,
) -> tuple[np.ndarray, int]:
    """Run a kernel for tables up to `side` long, and reduce those it keeps as they fill their room.

    Return the record, and the number of pairs that the kernel passed over.
    """
    record = np.zeros(record_shape(needs, pairs), np.int64)
    if not needs & OPTIONAL:
        return record, count(record, None, 0)[1]
    lines = max(min(pairs * side, _KEPT_CELLS), side)
    cells = max(min(pairs * min(n, side * side), _KEPT_CELLS), min(n, side * side))
    kept = empty_tables(min(pairs, _KEPT_TABLES), n, cells, lines, lines)
    start = passed_over = 0
    while start < pairs:
        stop, passed = count(record, kept, start)
        edges = (starts[: stop - start + 1] for starts in kept[6:])
        filled = Tables._make((kept.n[: stop - start], *kept[1:6], *edges))
        record[MATCHED:, start:stop] = requested_fields(filled, needs)[MATCHED:]
        start, passed_over = stop, passed_over + passed
    return record, passed_over


def empty_tables(pairs: int, n: int, cells: int, rows: int, columns: int) -> Tables:
    """Return tables with room for so many cells, rows and columns in all, for a kernel to fill."""
    counts, cell_rows, cell_columns = np.empty((3, cells + 1), np.int32)
    sizes = np.empty(rows, np.int32), np.empty(columns, np.int32)
    starts = np.zeros((3, pairs + 1), np.int64)
    return Tables(np.full(pairs, n, np.int64), counts, cell_rows, cell_columns, *sizes, *starts)


def summarize_dense(tables: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of a stack of tables, of shape (pairs, k, l)."""
    if Needs.DROPS in needs:
        tables = dense_without_dropped(tables)
    pairs, k, l = tables.shape
    flat = np.ascontiguousarray(tables, np.int32).reshape(pairs, -1)
    describe = functools.partial(_describe_tables, flat, k, l, *np.empty((2, max(k, l)), np.int32))
    return count_and_reduce(describe, pairs, k * l, max(k, l), needs)[0]


@kernel
def _describe_tables(
    tables: np.ndarray,
    k: int,
    l: int,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
    record: np.ndarray,
    kept: Tables | None,
    first: int,
) -> tuple[int, int]:
    """Do for counted tables what `count_small` does for labels."""
    for pair in range(first, len(tables)):
        if kept is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
            if not has_room(kept, pair - first, k * l, k, l):
                return pair, 0
        describe_table(tables[pair], k, l, sizes_a, sizes_b, record, kept, pair, first)
    return len(tables), 0
