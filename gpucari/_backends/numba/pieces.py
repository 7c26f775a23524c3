"""Dense tables for labels in a known window, counted in pieces that stay in the nearest cache."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from gpucari._backends.cells import count_by_numbering
from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import kernel
from gpucari._backends.numba.masks import (
    MASK_CLUSTERS,
    intersect_masks,
    mask_cells,
    mask_words,
    pack_masks,
)
from gpucari._backends.numba.small import raw_bytes, scatter
from gpucari._backends.numba.vectors import LABEL_LANES

WIDEST = 2**16
_PIECE = 4096


class Window(NamedTuple):
    """The `size` labels from `low` on."""

    low: int
    size: int


def tabulate(a: np.ndarray, b: np.ndarray, k: int, l: int) -> np.ndarray:
    """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""
    if max(k, l) > WIDEST or k * l >= 2**32:
        return count_by_numbering(a, b, k, l)
    tables = np.zeros((max(len(a), len(b)), k, l), np.int32)
    count_pieces(a, b, Window(0, k), Window(0, l), slice(0, a.shape[1]), tables)
    return tables


def count_pieces(
    a: np.ndarray, b: np.ndarray, x: Window, y: Window, items: slice, tables: np.ndarray
) -> int:
    """Add some items of each pair to its table, whose rows may be padded.

    Stop at a pair with a label outside the windows, and return the number of pairs before it.
    """
    piece = min(a.shape[1], _PIECE)
    padded, small = piece + -piece % LABEL_LANES, max(tables.shape[1:]) <= 256
    return _count_pieces(
        raw_bytes(a),
        raw_bytes(b),
        a.shape[1],
        (items.start, items.stop, piece),
        *((int(np.array(w.low % 2**64, np.uint64).view(np.int64)), w.size) for w in (x, y)),
        mask_cells(piece) * small,
        np.empty((2, padded), np.uint8 if small else np.uint16),
        np.empty(padded, np.uint16 if small else np.uint32),
        np.empty((2, MASK_CLUSTERS * mask_words(piece)), np.int64),
        np.empty((2, MASK_CLUSTERS), np.int32),
        np.empty(MASK_CLUSTERS**2, np.int32),
        tables.reshape(len(tables), -1),
        tables.shape[2],
    )


@kernel
def _count_pieces(
    a: np.ndarray,
    b: np.ndarray,
    n: int,
    items: tuple[int, int, int],
    x: tuple[int, int],
    y: tuple[int, int],
    mask_cells: int,
    codes: np.ndarray,
    cells: np.ndarray,
    masks: np.ndarray,
    sizes: np.ndarray,
    part: np.ndarray,
    tables: np.ndarray,
    pitch: int,
) -> int:
    a_width, b_width = a.shape[1] // n, b.shape[1] // n
    a_step, b_step = a.shape[1] * (a.shape[0] > 1), b.shape[1] * (b.shape[0] > 1)
    codes_a, codes_b, words, packed = codes[0], codes[1], masks.shape[1] // MASK_CLUSTERS, 0
    for pair in range(len(tables)):
        table = tables[pair]
        for first in range(items[0], items[1], items[2]):
            length = min(items[2], items[1] - first)
            at_a, at_b = pair * a_step + first * a_width, pair * b_step + first * b_width
            # Half of the next piece is fetched while this one is narrowed, and half while counted.
            half_a, half_b = length * a_width // 2, length * b_width // 2
            next_a = int64(a.ctypes.data) + at_a + 2 * half_a
            next_b = int64(b.ctypes.data) + at_b + 2 * half_b
            ahead = next_a + half_a, half_a, next_b + half_b, half_b
            bounds_a = vectors.narrow(a, at_a, a_width, length, x[0], next_a, codes_a)
            bounds_b = vectors.narrow(b, at_b, b_width, length, y[0], next_b, codes_b)
            if (bounds_a | bounds_b) < 0 or bounds_a >> 16 >= x[1] or bounds_b >> 16 >= y[1]:
                return pair
            # A piece of sorted labels has few clusters, however many its row has.
            top, left = bounds_a & 0xFFFF, bounds_b & 0xFFFF
            k, l = (bounds_a >> 16) - top + 1, (bounds_b >> 16) - left + 1
            if (k - 1) * (l - 1) >= mask_cells or max(k, l) > MASK_CLUSTERS:
                vectors.number_cells(codes_a, codes_b, pitch, 0, length, cells)
                scatter(cells, length, table, ahead)
                continue
            if length != packed:
                for word in range(masks.shape[1]):
                    masks[0, word] = masks[1, word] = 0
                packed = length
            pack_masks(codes, length, top, k, words, masks, sizes, int64(0))
            pack_masks(codes, length, left, l, words, masks, sizes, int64(1))
            intersect_masks((masks, sizes, 0, k), (masks, sizes, 1, l), words, part, ahead)
            for i in range(k):
                for j in range(l):
                    table[uint64((top + i) * pitch + left + j)] += part[uint64(i * l + j)]
    return len(tables)
