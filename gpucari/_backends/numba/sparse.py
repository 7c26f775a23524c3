"""Counting tables that have more cells than items, in time and memory linear in the items.

The items are grouped by their row, which for a shared reference is done once. One counter for each
column then serves all rows, so no table is swept, and no branch depends on a row's length.
"""

import numpy as np
from numba import int64, uint64

from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.tables import Room, describe_margins, has_room
from gpucari._record import SQUARES


def scratch_for(n: int, k: int, l: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scratch arrays of `count_sparse`: for the items, and for the rows and columns."""
    return np.empty((3, n), np.uint32), np.empty((4, max(k, l)), np.int32)


@kernel
def count_sparse(
    a: np.ndarray,
    b: np.ndarray,
    k: int,
    l: int,
    drops: bool,
    items: np.ndarray,
    lines: np.ndarray,
    kept_cells: np.ndarray,
    kept_sizes: np.ndarray,
    kept_starts: np.ndarray,
    record: np.ndarray,
    first: int,
) -> tuple[int, int]:
    """Count codes below `k` and `l`, with the protocol of the dense kernel, `count_pairs`."""
    kept = (kept_cells, kept_sizes, kept_starts)
    keeps = kept_starts.shape[1] > 1
    order = items[0]
    row_starts = items[1]
    ranks = items[2]
    counters = lines[1]
    sizes_b = lines[3]
    n = a.shape[1]
    begin = int64(0)
    for pair in range(first, record.shape[1]):
        if keeps and not has_room(kept, pair - first, n, k, l):
            return pair, 0
        x, y = a[pair * (len(a) > 1)], b[pair * (len(b) > 1)]
        if pair == first or len(a) > 1 or drops:
            begin = _group(x, y, k, drops, items, lines)
        for j in range(uint64(l)):
            counters[j] = sizes_b[j] = 0
        ranks_sum = int64(0)
        for position in range(uint64(begin), uint64(n)):
            # A row counts from its own start, which no counter of the rows before can have passed.
            j = y[order[position]]
            start = int64(row_starts[position])
            rank = int64(counters[j]) - start
            rank = (rank & ~(rank >> 63)) + 1  # within its cell; `max` would become a branch
            counters[j] = start + rank
            ranks[position] = rank
            ranks_sum += rank
            sizes_b[j] += 1
        record[SQUARES, pair] = 2 * ranks_sum - (n - begin)  # 1 + 3 + ... + (2c - 1) is c squared
        describe_margins(lines, k, l, record, pair)
        if keeps:
            _keep(x, y, k, l, begin, items, lines, kept, pair - first)
    return record.shape[1], 0


@helper
def _group(
    x: np.ndarray, y: np.ndarray, k: int, drops: bool, items: np.ndarray, lines: np.ndarray
) -> int:
    """Sort the items by row, with the dropped ones first. Return how many those are."""
    order = items[0]
    row_starts = items[1]
    ends = lines[0]
    starts = lines[1]
    sizes = lines[2]
    for i in range(uint64(k)):
        sizes[i] = 0
    for item in range(uint64(len(x))):
        sizes[uint64(0) if drops and y[item] == 0 else uint64(x[item])] += 1
    position = 0
    for i in range(uint64(k)):
        starts[i] = ends[i] = position
        position += sizes[i]
    for item in range(uint64(len(x))):
        row = uint64(0) if drops and y[item] == 0 else uint64(x[item])
        place = uint64(ends[row])
        order[place] = item
        row_starts[place] = starts[row]
        ends[row] = place + uint64(1)
    dropped = sizes[0] if drops else 0
    sizes[0] -= dropped
    return dropped


@helper
def _keep(
    x: np.ndarray,
    y: np.ndarray,
    k: int,
    l: int,
    begin: int,
    items: np.ndarray,
    lines: np.ndarray,
    kept: Room,
    pair: int,
) -> None:
    """Append the non-empty cells and the margins to `kept`."""
    cells, margins, starts = kept
    order = items[0]
    counts = items[2]
    last_starts = lines[0]
    cell = starts[0, pair]
    row = starts[1, pair]
    column = starts[2, pair]
    for j in range(uint64(l)):
        last_starts[j] = len(x)
    for back in range(len(x) - begin):  # a cell's count is the rank of its last item
        position = uint64(len(x) - 1 - back)
        start = int64(items[1, position])
        j = y[order[position]]
        counts[position] &= (start - int64(last_starts[j])) >> 63  # all ones if the row is new
        last_starts[j] = start
    for position in range(uint64(begin), uint64(len(x))):
        # An empty cell is overwritten by the next, which is quicker than a branch.
        count = counts[position]
        item = order[position]
        at = uint64(cell)
        cells[0, at] = count
        cells[1, at] = row + x[item]
        cells[2, at] = column + y[item]
        cell += count != 0
    for i in range(uint64(k)):
        margins[0, uint64(row) + i] = lines[2, i]
    for j in range(uint64(l)):
        margins[1, uint64(column) + j] = lines[3, j]
    starts[0, pair + 1] = cell
    starts[1, pair + 1] = row + k
    starts[2, pair + 1] = column + l
    starts[3, pair] = len(x) - begin
