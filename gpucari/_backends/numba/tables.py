"""Reducing a dense contingency table as soon as it is counted.

The basic sums are taken at once. If optional fields are needed, the non-empty cells are also kept,
and are reduced later for many tables together.
"""

import threading
from typing import Any

import numpy as np
from numba import int64, uint64

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.reducing import requested_fields, summarize_cells
from gpucari._backends.numba.vectors import COUNT_LANES
from gpucari._backends.tables import Tables
from gpucari._record import (
    CLUSTERS_A,
    CLUSTERS_B,
    ITEMS,
    MATCHED,
    SQUARES,
    SQUARES_A,
    SQUARES_B,
    Needs,
    record_shape,
)

_KEPT_CELLS = 2**18  # each thread keeps room for so many cells,
_KEPT_LINES = 2**17  # so many rows and columns,
_KEPT_TABLES = 2**12  # and so many tables, to spare small calls the allocation
_per_thread = threading.local()

# The arrays of `Tables`, stacked into three, because each argument slows a call to a kernel.
Room = tuple[np.ndarray, np.ndarray, np.ndarray]


@helper
def _describe_margin(sizes: np.ndarray, k: int) -> tuple[int, int, int]:
    """Return the sum of squares of `k` sizes, how many are not 0, and their sum."""
    squares = clusters = items = 0
    for i in range(k):
        size = int64(sizes[uint64(i)])
        squares += size * size
        clusters += size > 0
        items += size
    return squares, clusters, items


@helper
def describe_table(
    table: np.ndarray,
    k: int,
    l: int,
    pitch: int,
    empty_row: bool,
    empty_column: bool,
    sizes: np.ndarray,
    record: np.ndarray,
    pair: int,
) -> None:
    """Write a table's margins to the last two rows of `sizes`, and its basic fields to `record`.

    Its rows lie `pitch` apart, a multiple of COUNT_LANES. The first row and column may be emptied.
    """
    sizes_a = sizes[2]
    sizes_b = sizes[3]
    squares = 0
    for j in range(l * empty_row):
        table[uint64(j)] = 0
    for i in range(k):
        if empty_column:
            table[uint64(i * pitch)] = 0
    for i in range(k):
        sizes_a[uint64(i)] = vectors.sum_row(table, i * pitch, pitch)
    for strip in range(0, pitch, COUNT_LANES):
        squares += vectors.sum_columns(table, strip, pitch, k, sizes_b)
    record[SQUARES, pair] = squares
    describe_margins(sizes, k, l, record, pair)


@helper
def describe_margins(sizes: np.ndarray, k: int, l: int, record: np.ndarray, pair: int) -> None:
    """Write the fields that follow from the margins in the last two rows of `sizes`."""
    record[SQUARES_A, pair], record[CLUSTERS_A, pair], _ = _describe_margin(sizes[2], k)
    record[SQUARES_B, pair], record[CLUSTERS_B, pair], items = _describe_margin(sizes[3], l)
    record[ITEMS, pair] = items


@helper
def has_room(kept: Room, position: int, n: int, k: int, l: int) -> bool:
    """Tell whether a k by l table of `n` items would fit after the first `position` of `kept`."""
    cells, sizes, starts = kept
    return (
        (position + 1 < starts.shape[1])
        & (starts[0, position] + min(n, k * l) < cells.shape[1])
        & (starts[1, position] + k <= sizes.shape[1])
        & (starts[2, position] + l <= sizes.shape[1])
    )


@helper
def keep_table(
    table: np.ndarray, k: int, l: int, pitch: int, sizes: np.ndarray, n: int, kept: Room, pair: int
) -> None:
    """Append a dense table's non-empty cells, and the margins in `sizes`, to `kept`."""
    cells, margins, starts = kept
    cell = starts[0, pair]
    row = starts[1, pair]
    column = starts[2, pair]
    for i in range(k):
        margins[0, uint64(row + i)] = sizes[2, uint64(i)]
        for j in range(l):
            # Every cell is written, and an empty one is overwritten by the next. A branch would be
            # slower.
            count = table[uint64(i * pitch + j)]
            at = uint64(cell)
            cells[0, at] = count
            cells[1, at] = row + i
            cells[2, at] = column + j
            cell += count != 0
    for j in range(l):
        margins[1, uint64(column + j)] = sizes[3, uint64(j)]
    starts[0, pair + 1] = cell
    starts[1, pair + 1] = row + k
    starts[2, pair + 1] = column + l
    starts[3, pair] = n


def room_for(tables: int, cells: int, lines: int) -> Room:
    """Return empty storage for this many tables, cells, and rows or columns."""
    starts = np.zeros((4, tables + 1), np.int64)
    return np.empty((3, cells + 1), np.int32), np.empty((2, lines), np.int32), starts


NO_ROOM = room_for(0, 0, 0)


def tables_in(room: Room, count: int) -> Tables:
    """Return the first `count` tables that a kernel has kept."""
    cells, sizes, starts = room
    return Tables(starts[3, :count], *cells, *sizes, *starts[:3, : count + 1])


def count_and_reduce(
    count: Any, arguments: tuple[Any, ...], pairs: int, cells: int, needs: Needs
) -> tuple[np.ndarray, int]:
    """Call a counting kernel until all pairs are done, and reduce the tables that it keeps.

    After its own `arguments` it takes the room for tables, the record and the first pair. No table
    has more than so many non-empty `cells`. Return the record, and how many pairs were passed over.
    """
    record = np.empty(record_shape(needs, pairs), np.int64)
    if not needs.optional:
        return record, count(*(arguments + NO_ROOM + (record, 0)))[1]
    if not hasattr(_per_thread, "room"):
        _per_thread.room = room_for(_KEPT_TABLES, _KEPT_CELLS, _KEPT_LINES)
    room = _per_thread.room if cells < _KEPT_LINES else room_for(_KEPT_TABLES, cells, cells)
    start = passed_over = 0
    while start < pairs:
        stop, passed = count(*arguments, *room, record, start)
        optional = requested_fields(tables_in(room, stop - start), needs)
        record[MATCHED:, start:stop] = optional[MATCHED:]
        start = stop
        passed_over = passed_over + passed
    return record, passed_over


def summarize_tables(tables: Tables | np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of counted tables: their non-empty cells, or a (pairs, k, l) stack."""
    if isinstance(tables, Tables):
        return summarize_cells(tables, needs)
    pairs, k, l = tables.shape
    stack = np.ascontiguousarray(tables, np.int32)
    pitch = l + -l % COUNT_LANES
    scratch = np.zeros(k * pitch, np.int32), np.empty((4, max(k, pitch)), np.int32)

    return count_and_reduce(_describe_tables, (stack, needs.drops, *scratch), pairs, k * l, needs)[
        0
    ]


@kernel
def _describe_tables(
    tables: np.ndarray,
    drops: bool,
    table: np.ndarray,
    sizes: np.ndarray,
    kept_cells: np.ndarray,
    kept_sizes: np.ndarray,
    kept_starts: np.ndarray,
    record: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Describe and keep the tables from `first` on; return the one for which there was no room."""
    kept = kept_cells, kept_sizes, kept_starts
    pairs, k, l = tables.shape
    keeps = kept_starts.shape[1] > 1
    pitch = len(table) // k
    for pair in range(first, pairs):
        if keeps and not has_room(kept, pair - first, k * l, k, l):
            return pair, 0
        for i in range(k):
            for j in range(l):
                table[uint64(i * pitch + j)] = tables[uint64(pair), uint64(i), uint64(j)]
        describe_table(table, k, l, pitch, drops, drops, sizes, record, pair)
        if keeps:
            keep_table(table, k, l, pitch, sizes, record[ITEMS, pair], kept, pair - first)
    return pairs, 0
