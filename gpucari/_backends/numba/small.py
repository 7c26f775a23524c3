"""The fast path: pairs whose labels lie in -1..254, read once and counted in the nearest cache."""

import numpy as np
from numba import int64, uint64

from gpucari._backends import tables as shared
from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.vectors import COUNT_LANES, FETCH_PER_WORD, LABEL_LANES, WORD_LANES
from gpucari._backends.tables import Tables
from gpucari._summary import CLUSTERS_A, CLUSTERS_B, SQUARES, SQUARES_A, SQUARES_B

MAX_CLUSTERS = 256
MASK_CLUSTERS = 32  # the most clusters on a side for which there is room as bit masks
_GROUP = 8  # items counted per prefetch: a cache line of int64 labels

_dense_cells = helper(shared.dense_cells)


def mask_words(n: int) -> int:
    """Return the words in the bit mask of a cluster among `n` items."""
    return -(-n // (LABEL_LANES * WORD_LANES)) * WORD_LANES


@helper
def pack_masks(codes: np.ndarray, n: int, low: int, k: int, masks: np.ndarray, words: int) -> None:
    """Write one bit mask for each of the codes from `low` on. Words past the items stay 0."""
    last = (n - 1) // LABEL_LANES
    for cluster in range(k):
        for word in range(last + 1):
            bits = vectors.equal_bits(codes, word * LABEL_LANES, low + cluster)
            masks[uint64(cluster * words + word)] = bits
        masks[uint64(cluster * words + last)] &= uint64(-1) >> uint64(-n % LABEL_LANES)


@helper
def _scatter(cells: np.ndarray, n: int, table: np.ndarray, ahead: int, width: int) -> None:
    """Count the cells into `table`, while fetching labels of `width` bytes from address `ahead`."""
    for group in range(n // _GROUP):
        vectors.prefetch(ahead + group * _GROUP * width)
        for member in range(_GROUP):
            table[cells[uint64(group * _GROUP + member)]] += 1
    for item in range(n - n % _GROUP, n):
        table[cells[uint64(item)]] += 1


@helper
def intersect_masks(
    a: np.ndarray, k: int, b: np.ndarray, l: int, words: int, table: np.ndarray, ahead: int
) -> int:
    """Count two partitions' masks into `table` and return its sum of squares."""
    squares, pitch = 0, table_pitch(l)
    for i in range(k):
        for j in range(l):
            count = vectors.common_bits(a, i * words, b, j * words, words, ahead)
            table[uint64(i * pitch + j)] = count
            squares += count * count
            ahead += words * FETCH_PER_WORD
    return squares


@helper
def table_pitch(l: int) -> int:
    """Return the distance between a table's rows, which are padded to whole vectors."""
    return (l + COUNT_LANES - 1) & -COUNT_LANES


@helper
def describe_margin(sizes: np.ndarray, k: int) -> tuple[int, int]:
    """Return the sum of squares of `k` sizes, and how many are not 0."""
    squares = clusters = 0
    for i in range(k):
        size = int64(sizes[uint64(i)])
        squares += size * size
        clusters += size > 0
    return squares, clusters


@helper
def has_room(kept: Tables, position: int, n: int) -> bool:
    """Tell whether any small table of `n` items would fit after the first `position` of `kept`."""
    return (
        position < len(kept.n)
        and kept.cell_starts[position] + min(n, MAX_CLUSTERS**2) < len(kept.counts)
        and kept.a_starts[position] + MAX_CLUSTERS <= len(kept.sizes_a)
        and kept.b_starts[position] + MAX_CLUSTERS <= len(kept.sizes_b)
    )


@helper
def keep_table(
    table: np.ndarray,
    k: int,
    l: int,
    pitch: int,
    sizes_a: np.ndarray,
    sizes_b: np.ndarray,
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
    kept.cell_starts[pair + 1] = cell
    kept.a_starts[pair + 1] = row + k
    kept.b_starts[pair + 1] = column + l


@kernel
def count_small(
    a: np.ndarray,
    b: np.ndarray,
    n: int,
    mask_cells: int,
    codes: np.ndarray,
    masks: np.ndarray,
    cells: np.ndarray,
    counters: np.ndarray,
    record: np.ndarray,
    kept: Tables | None,
    first: int,
) -> tuple[int, int]:
    """Fill the basic fields of `record`, and `kept` if given, from pair `first` on.

    Return the pair at which `kept` was full, or else the end, and how many were passed over.
    `a` and `b` hold the labels' raw bytes, so one compiled kernel serves all dtypes. A pair that is
    passed over keeps a record of zeros and gets an empty table. Tables of up to `mask_cells` cells
    are counted from bit masks. The other arrays are scratch space; `masks` and `counters` are 0.
    """
    a_width, b_width = a.shape[1] // n, b.shape[1] // n
    a_step, b_step = a.shape[1] * (a.shape[0] > 1), b.shape[1] * (b.shape[0] > 1)
    codes_a, codes_b, masks_a, masks_b = codes[0], codes[1], masks[0], masks[1]
    sizes_a, sizes_b = counters[:MAX_CLUSTERS], counters[MAX_CLUSTERS : 2 * MAX_CLUSTERS]
    table = counters[2 * MAX_CLUSTERS :]
    words = masks.shape[1] // MASK_CLUSTERS
    ahead, moving_width = (
        (np.int64(b.ctypes.data), b_width) if b_step else (np.int64(a.ctypes.data), a_width)
    )
    bounds_a = bounds_b = squares_a = clusters_a = passed_over = 0
    packed_a = packed_b = summed_a = False
    ahead += first * moving_width * n
    for pair in range(first, record.shape[1]):
        if kept is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
            if not has_room(kept, pair - first, n):
                return pair, passed_over
        if pair == first or a_step:
            bounds_a = vectors.narrow(a, pair * a_step, a_width, n, codes_a)
            packed_a = summed_a = False
        if pair == first or b_step:
            bounds_b = vectors.narrow(b, pair * b_step, b_width, n, codes_b)
            packed_b = False
        low_a, low_b = bounds_a & 255, bounds_b & 255
        k, l = (bounds_a >> 8) - low_a + 1, (bounds_b >> 8) - low_b + 1
        pitch = table_pitch(l)
        ahead += moving_width * n
        if (bounds_a | bounds_b) < 0 or k > n or l > n or k * l > _dense_cells(n):
            passed_over += 1
            k = l = 0
        else:
            if k * l <= mask_cells and k <= MASK_CLUSTERS and l <= MASK_CLUSTERS:
                if not packed_a:
                    pack_masks(codes_a, n, low_a, k, masks_a, words)
                if not packed_b:
                    pack_masks(codes_b, n, low_b, l, masks_b, words)
                packed_a = packed_b = True
                intersect_masks(masks_a, k, masks_b, l, words, table, ahead)
            else:
                vectors.number_cells(codes_a, codes_b, pitch, low_a * pitch + low_b, n, cells)
                _scatter(cells, n, table, ahead, moving_width)
            if not summed_a:
                for i in range(k):
                    sizes_a[uint64(i)] = vectors.sum_row(table, i * pitch, pitch)
                squares_a, clusters_a = describe_margin(sizes_a, k)
                summed_a = True
            squares = 0
            for strip in range(pitch // COUNT_LANES):
                squares += vectors.sum_columns(table, strip * COUNT_LANES, pitch, k, sizes_b)
            record[SQUARES, pair] = squares
            record[SQUARES_A, pair], record[CLUSTERS_A, pair] = squares_a, clusters_a
            record[SQUARES_B, pair], record[CLUSTERS_B, pair] = describe_margin(sizes_b, l)
        if kept is not None:
            keep_table(table, k, l, pitch, sizes_a, sizes_b, kept, pair - first)
        for cell in range(k * pitch):
            table[uint64(cell)] = 0
    return record.shape[1], passed_over
