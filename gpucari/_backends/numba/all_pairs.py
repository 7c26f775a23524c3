"""All pairs: with few clusters, each partition is packed into bit masks once."""

import functools
from typing import NamedTuple

import numpy as np

from gpucari._backends.all_pairs import row_by_row
from gpucari._backends.cells import Tables
from gpucari._backends.numba.counting import summarize
from gpucari._backends.numba.jit import kernel
from gpucari._backends.numba.masks import intersect_masks, mask_cells, mask_words, pack_masks
from gpucari._backends.numba.tables import count_and_reduce, describe_margin, has_room, keep_table
from gpucari._backends.numba.vectors import LABEL_LANES
from gpucari._record import CLUSTERS_A, CLUSTERS_B, SQUARES, SQUARES_A, SQUARES_B, Needs

_MOST_CLUSTERS = 16  # the masks of more would take over twice the room of the codes


class Masks(NamedTuple):
    """Partitions as bit masks."""

    bits: np.ndarray  # int64, (partitions, masks * words)
    sizes: np.ndarray  # int32, (partitions, the most clusters)
    clusters: np.ndarray
    squares: np.ndarray  # of each partition's sizes


class Prepared(NamedTuple):
    """Gapless partitions, and their masks if all have few clusters."""

    codes: np.ndarray
    masks: Masks | None


def prepare(codes: np.ndarray, clusters: np.ndarray) -> Prepared:
    """Do, once, the work on a block of gapless partitions that all its pairs share."""
    (rows, n), k = codes.shape, int(clusters.max())
    if k > _MOST_CLUSTERS or not mask_cells(n):
        return Prepared(codes, None)
    words, padded = mask_words(n), np.pad(codes, ((0, 0), (0, -n % LABEL_LANES)))
    bits, sizes = np.zeros((rows, (k - 1) * words), np.int64), np.zeros((rows, k), np.int32)
    masks = Masks(bits, sizes, clusters, np.empty(rows, np.int64))
    _pack(padded, n, words, masks)
    return Prepared(codes, masks)


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs) -> np.ndarray:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    n = a.codes.shape[1]
    if a.masks is not None and b.masks is not None:
        k, l = a.masks.sizes.shape[1], b.masks.sizes.shape[1]
        # Twice the limit for a batch: there is nothing to pack, but scattering would still read.
        if (k - 1) * (l - 1) <= 2 * mask_cells(n):
            table = np.empty(k * l, np.int32)
            count = functools.partial(_intersect, a.masks, b.masks, n, mask_words(n), table)
            return count_and_reduce(count, len(a.codes) * len(b.codes), n, _MOST_CLUSTERS, needs)[0]
    return row_by_row(summarize, a.codes, b.codes, needs)


@kernel
def _pack(codes: np.ndarray, n: int, words: int, masks: Masks) -> None:
    for row in range(len(codes)):
        k, sizes = masks.clusters[row], masks.sizes[row]
        pack_masks(codes, n, 0, k, words, masks.bits, masks.sizes, row)
        masks.squares[row] = describe_margin(sizes, k)[0]


@kernel
def _intersect(
    a: Masks,
    b: Masks,
    n: int,
    words: int,
    table: np.ndarray,
    record: np.ndarray,
    kept: Tables | None,
    first: int,
) -> tuple[int, int]:
    """Do for all pairs what `count_small` does for a batch."""
    bits_a, bits_b, sizes_a, sizes_b = a.bits, b.bits, a.sizes, b.sizes
    x, y = divmod(first, len(bits_b))
    for pair in range(first, record.shape[1]):
        if kept is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
            if not has_room(kept, pair - first, n, _MOST_CLUSTERS, _MOST_CLUSTERS):
                return pair, 0
        k, l = a.clusters[x], b.clusters[y]
        record[SQUARES, pair] = intersect_masks(
            (bits_a, sizes_a, x, k), (bits_b, sizes_b, y, l), words, table, (0, 0, 0, 0)
        )
        record[SQUARES_A, pair], record[CLUSTERS_A, pair] = a.squares[x], k
        record[SQUARES_B, pair], record[CLUSTERS_B, pair] = b.squares[y], l
        if kept is not None:
            keep_table(table, k, l, l, sizes_a[x], sizes_b[y], kept, pair - first)
        x, y = (x, y + 1) if y + 1 < len(bits_b) else (x + 1, 0)
    return record.shape[1], 0
