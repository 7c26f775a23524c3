"""Counting a contingency table with a bit mask for each cluster.

A cell is the number of bits that a row cluster's mask and a column cluster's mask share, which
takes a few instructions for 64 items. The last cluster needs no mask, because its cells follow from
the margins.
"""

import functools
import platform

import numpy as np
from numba import int64, uint64
from numba.core import codegen, config

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper
from gpucari._backends.numba.vectors import CACHE_LINE, LABEL_LANES, WORD_LANES

MASK_CLUSTERS = 32  # the most clusters on a side for which there is room as bit masks
Ahead = tuple[int, int, int, int]  # for each side, an address and the bytes to fetch from there on


def mask_words(n: int) -> int:
    """Return the words in the bit mask of a cluster among `n` items."""
    labels_per_vector = LABEL_LANES * WORD_LANES
    return (n + labels_per_vector - 1) // labels_per_vector * WORD_LANES


# The next two functions take whole arrays and the number of a row. A view of the row would update a
# reference count that all threads share, and so slow them down.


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
    last = (n - 1) // LABEL_LANES
    rest = n
    start = row * codes.shape[1]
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
def intersect_masks(
    masks: np.ndarray,
    sizes: np.ndarray,
    k: int,
    l: int,
    words: int,
    table: np.ndarray,
    corner: int,
    pitch: int,
    ahead: Ahead,
) -> None:
    """Add the k by l counts of the two packed rows to a part of `table`."""
    next_a, bytes_a, next_b, bytes_b = ahead
    end_a, end_b = next_a + bytes_a, next_b + bytes_b
    share = max(bytes_a, bytes_b) // (CACHE_LINE * max((k - 1) * (l - 1), 1)) + 1
    for j in range(l):
        table[uint64(corner + (k - 1) * pitch + j)] += sizes[1, uint64(j)]
    for i in range(k - 1):
        rest = int64(sizes[0, uint64(i)])
        for j in range(l):
            count = rest
            if j < l - 1:
                for _ in range(share):
                    if next_a < end_a:
                        vectors.prefetch(next_a)
                    if next_b < end_b:
                        vectors.prefetch(next_b)
                    next_a, next_b = next_a + CACHE_LINE, next_b + CACHE_LINE
                second = masks.shape[1] + j * words
                count = vectors.common_bits(masks, i * words, masks, second, words)
            table[uint64(corner + i * pitch + j)] += count
            table[uint64(corner + (k - 1) * pitch + j)] -= count
            rest -= count


@functools.lru_cache(maxsize=64)
def mask_cells(n: int) -> int:
    """Return how many intersections of masks take as long as scattering `n` items."""
    # The costs are in units of one scattered item. The 6 is for adding up the lanes of a vector.
    return int(n / (mask_words(n) * _word_cost() + 6))


@functools.cache
def _word_cost() -> float:
    """Return the cost of intersecting one mask word on the CPU that Numba compiles for."""
    features = config.CPU_FEATURES
    if features is None:
        features = codegen.get_host_cpu_features()
    if platform.machine().lower() in ("arm64", "aarch64"):
        return 2.0  # they all have NEON, though on Apple silicon LLVM reports no features
    costs = {"+avx512bw": 0.6, "+avx2": 1.0}
    return min((costs[name] for name in features.split(",") if name in costs), default=6.0)
