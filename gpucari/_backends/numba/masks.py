"""Counting with a bit mask for each cluster. The last cluster needs none: the margins give it."""

import functools

import numpy as np
from numba import int64, uint64
from numba.core import codegen, config

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper
from gpucari._backends.numba.vectors import CACHE_LINE, LABEL_LANES, WORD_LANES

MASK_CLUSTERS = 32  # the most clusters on a side for which there is room as bit masks
Packed = tuple[np.ndarray, np.ndarray, int, int]  # masks, sizes, a row of both, and its clusters
Ahead = tuple[int, int, int, int]  # for each side, an address and the bytes to fetch from there on


def mask_words(n: int) -> int:
    """Return the words in the bit mask of a cluster among `n` items."""
    return -(-n // (LABEL_LANES * WORD_LANES)) * WORD_LANES


# Both take whole arrays and a row. A view of the row would touch a reference count that all
# threads share.


@helper
def pack_masks(
    codes: np.ndarray,
    n: int,
    low: int,
    k: int,
    words: int,
    masks: np.ndarray,
    sizes: np.ndarray,
    row: int,
) -> None:
    """Write a row of masks and sizes, for `k` codes from `low` on. Words past the items stay 0."""
    last, rest, start = (n - 1) // LABEL_LANES, n, row * codes.shape[1]
    for cluster in range(k - 1):
        size = 0
        for word in range(last):
            bits = vectors.equal_bits(codes, start + word * LABEL_LANES, low + cluster)
            masks[uint64(row), uint64(cluster * words + word)] = bits
            size += vectors.count_bits(bits)
        bits = vectors.equal_bits(codes, start + last * LABEL_LANES, low + cluster)
        bits &= int64(uint64(-1) >> uint64(-n % LABEL_LANES))
        masks[uint64(row), uint64(cluster * words + last)] = bits
        size += vectors.count_bits(bits)
        sizes[uint64(row), uint64(cluster)] = size
        rest -= size
    sizes[uint64(row), uint64(k - 1)] = rest


@helper
def intersect_masks(a: Packed, b: Packed, words: int, table: np.ndarray, ahead: Ahead) -> int:
    """Write the k by l table of two packed partitions, and return its sum of squares."""
    (masks_a, sizes_a, x, k), (masks_b, sizes_b, y, l) = a, b
    start_a, start_b = x * masks_a.shape[1], y * masks_b.shape[1]
    last_row, squares = (k - 1) * l, 0
    next_a, bytes_a, next_b, bytes_b = ahead
    end_a, end_b, share = next_a + bytes_a, next_b + bytes_b, 0
    if bytes_a | bytes_b:
        share = max(bytes_a, bytes_b) // (CACHE_LINE * max((k - 1) * (l - 1), 1)) + 1
    for j in range(l):
        table[uint64(last_row + j)] = sizes_b[uint64(y), uint64(j)]
    for i in range(k - 1):
        rest = int64(sizes_a[uint64(x), uint64(i)])
        for j in range(l):
            count = rest
            if j < l - 1:
                for _ in range(share):
                    if next_a < end_a:
                        vectors.prefetch(next_a)
                    if next_b < end_b:
                        vectors.prefetch(next_b)
                    next_a, next_b = next_a + CACHE_LINE, next_b + CACHE_LINE
                first, second = start_a + i * words, start_b + j * words
                count = vectors.common_bits(masks_a, first, masks_b, second, words)
            table[uint64(i * l + j)] = count
            table[uint64(last_row + j)] -= count
            rest -= count
            squares += count * count
    for j in range(l):
        count = int64(table[uint64(last_row + j)])
        squares += count * count
    return squares


@functools.lru_cache(maxsize=64)
def mask_cells(n: int) -> int:
    """Return how many intersections of masks take as long as scattering `n` items."""
    # Costs in units of one scattered item. A cell also pays for summing its vector's lanes.
    return int(n / (mask_words(n) * _word_cost() + 6))


@functools.cache
def _word_cost() -> float:
    """Return the cost of intersecting one mask word on the CPU that Numba compiles for."""
    features = config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    costs = {"+avx512bw": 0.6, "+avx2": 1.0, "+neon": 2.0}
    return min((costs[name] for name in features.split(",") if name in costs), default=6.0)
