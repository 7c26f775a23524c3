"""The fast path: short pairs with labels in a range of 256, read once and counted in cache."""

import numpy as np
from numba import int64, uint64

from gpucari._backends.cells import Tables, dense_cells
from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.masks import MASK_CLUSTERS, Ahead, intersect_masks, pack_masks
from gpucari._backends.numba.tables import (
    describe_margin,
    drop_lines,
    has_room,
    keep_table,
    sum_table,
)
from gpucari._backends.numba.vectors import COUNT_LANES
from gpucari._record import (
    CLUSTERS_A,
    CLUSTERS_B,
    ITEMS,
    PASSED_OVER,
    SQUARES,
    SQUARES_A,
    SQUARES_B,
)

MAX_CLUSTERS = 256
_GROUP = 16  # items counted per prefetch: half of so many int64 labels are a cache line
_FARTHEST = 2**17  # bytes; a longer row, fetched ahead, would leave the cache before its turn

_dense_cells = helper(dense_cells)


@helper
def scatter(cells: np.ndarray, n: int, table: np.ndarray, ahead: Ahead) -> None:
    """Count the cells into `table`."""
    next_a, bytes_a, next_b, bytes_b = ahead
    step_a, step_b = bytes_a * _GROUP // n, bytes_b * _GROUP // n
    for group in range(n // _GROUP):
        vectors.prefetch(next_a + group * step_a)
        vectors.prefetch(next_b + group * step_b)
        for member in range(_GROUP):
            table[cells[uint64(group * _GROUP + member)]] += 1
    for item in range(n - n % _GROUP, n):
        table[cells[uint64(item)]] += 1


@kernel
def count_small(
    a: np.ndarray,
    b: np.ndarray,
    n: int,
    origins: tuple[int, int],
    mask_cells: int,
    codes: np.ndarray,
    masks: np.ndarray,
    cells: np.ndarray,
    sizes: np.ndarray,
    table: np.ndarray,
    margins: np.ndarray | None,
    record: np.ndarray,
    kept: Tables | None,
    first: int,
) -> tuple[int, int]:
    """Fill the basic fields of `record`, and `kept` if given, from pair `first` on.

    Return the pair at which `kept` was full, or else the end, and how many were passed over.

    `a` and `b` hold the labels' raw bytes, and each range starts at its origin. A pair that is
    passed over gets an empty table. Tables that take under `mask_cells` intersections are counted
    from bit masks. The other arrays are scratch space, of which `masks` and `table` start as zeros.
    Given `margins`, the code 0 is dropped.
    """
    a_width, b_width = a.shape[1] // n, b.shape[1] // n
    a_step, b_step = a.shape[1] * (a.shape[0] > 1), b.shape[1] * (b.shape[0] > 1)
    codes_a, codes_b, sizes_a, sizes_b = codes[0], codes[1], sizes[0], sizes[1]
    if margins is not None:
        sizes_a, sizes_b = margins[0], margins[1]
    words = masks.shape[1] // MASK_CLUSTERS
    # Memory must never idle, so the next pair's labels are fetched all along: one half while this
    # pair's are narrowed, and the other while they are counted.
    fetch_a, fetch_b = a_step * (a_step <= _FARTHEST), b_step * (b_step <= _FARTHEST)
    bounds_a = bounds_b = squares_a = clusters_a = items = passed_over = 0
    packed_a = packed_b = summed_a = False
    for pair in range(first, record.shape[1]):
        if kept is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
            if not has_room(kept, pair - first, n, MAX_CLUSTERS, MAX_CLUSTERS):
                return pair, passed_over
        next_a = int64(a.ctypes.data) + pair * a_step + fetch_a
        next_b = int64(b.ctypes.data) + pair * b_step + fetch_b
        ahead = next_a + fetch_a // 2, fetch_a // 2, next_b + fetch_b // 2, fetch_b // 2
        if pair == first or a_step:
            bounds_a = vectors.narrow(a, pair * a_step, a_width, n, origins[0], next_a, codes_a)
            packed_a = summed_a = False
        if pair == first or b_step:
            bounds_b = vectors.narrow(b, pair * b_step, b_width, n, origins[1], next_b, codes_b)
            packed_b = False
        low_a, low_b = bounds_a & 0xFFFF, bounds_b & 0xFFFF
        k, l = (bounds_a >> 16) - low_a + 1, (bounds_b >> 16) - low_b + 1
        pitch = l
        if (bounds_a | bounds_b) < 0 or k > n or l > n or k * l > _dense_cells(n):
            passed_over += 1
            record[ITEMS, pair], k, l = PASSED_OVER, 0, 0
        else:
            if (k - 1) * (l - 1) >= mask_cells or max(k, l) > MASK_CLUSTERS:
                pitch, squares = (l + COUNT_LANES - 1) & -COUNT_LANES, 0  # rows of whole vectors
                vectors.number_cells(codes_a, codes_b, pitch, low_a * pitch + low_b, n, cells)
                scatter(cells, n, table, ahead)
                if margins is not None:
                    drop_lines(table, k, l, pitch, low_a == 0, low_b == 0)
                for i in range(0 if summed_a else k):
                    sizes_a[uint64(i)] = vectors.sum_row(table, i * pitch, pitch)
                for strip in range(pitch // COUNT_LANES):
                    squares += vectors.sum_columns(table, strip * COUNT_LANES, pitch, k, sizes_b)
            else:
                if not packed_a:  # each literal row would have its own compilation
                    pack_masks(codes, n, low_a, k, words, masks, sizes, int64(0))
                if not packed_b:
                    pack_masks(codes, n, low_b, l, words, masks, sizes, int64(1))
                packed_a = packed_b = True
                squares = intersect_masks(
                    (masks, sizes, 0, k), (masks, sizes, 1, l), words, table, ahead
                )
                if margins is not None:
                    drop_lines(table, k, l, pitch, low_a == 0, low_b == 0)
                    squares = sum_table(table, k, l, sizes_a, sizes_b)
            if not summed_a:
                squares_a, clusters_a, items = describe_margin(sizes_a, k)
                summed_a = margins is None
            record[ITEMS, pair], record[SQUARES, pair] = items, squares
            record[SQUARES_A, pair], record[CLUSTERS_A, pair] = squares_a, clusters_a
            record[SQUARES_B, pair], record[CLUSTERS_B, pair], _ = describe_margin(sizes_b, l)
        if kept is not None:
            keep_table(table, k, l, pitch, sizes_a, sizes_b, items, kept, pair - first)
        for cell in range(k * pitch):
            table[uint64(cell)] = 0
    return record.shape[1], passed_over


def raw_bytes(labels: np.ndarray) -> np.ndarray:
    """Return rows of labels as their bytes, so that one compiled kernel serves all dtypes."""
    raw = np.ascontiguousarray(labels).view(np.uint8)
    raw.setflags(write=False)  # Numba would compile again for read-only input
    return raw
