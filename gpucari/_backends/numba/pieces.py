"""Dense tables for labels in a known window, counted in pieces that stay in the nearest cache."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from gpucari._backends.cells import Tables, count_by_numbering
from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import helper, kernel
from gpucari._backends.numba.masks import (
    MASK_CLUSTERS,
    intersect_masks,
    mask_cells,
    mask_words,
    pack_masks,
)
from gpucari._backends.numba.small import raw_bytes, scatter
from gpucari._backends.numba.tables import (
    count_and_reduce,
    describe_table,
    drop_lines,
    has_room,
    summarize_dense,
)
from gpucari._backends.numba.vectors import LABEL_LANES
from gpucari._record import ITEMS, PASSED_OVER, Needs
from gpucari._support.chunks import even_slices
from gpucari._support.codes import as_signed
from gpucari._support.threads import run_tasks, thread_count

WIDEST = 2**16
_PIECE = 4096
_THREAD_WORTH = 2**18  # labels


class Window(NamedTuple):
    """The `size` labels from `low` on."""

    low: int
    size: int


def tabulate(a: np.ndarray, b: np.ndarray, k: int, l: int) -> np.ndarray:
    """Return the (pairs, k, l) tables of codes below `k` and `l`. One row stands for all."""
    if max(k, l) > WIDEST or k * l >= 2**32:
        return count_by_numbering(a, b, k, l)
    return _count_on_threads(a, b, Window(0, k), Window(0, l))[0]


def summarize_windows(
    a: np.ndarray, b: np.ndarray, x: Window, y: Window, needs: Needs
) -> np.ndarray:
    """Return a record in which the pairs with a label outside the windows are passed over."""
    pairs, n, cells = max(len(a), len(b)), a.shape[1], x.size * y.size
    if _threads(pairs, n, cells) > 1:
        tables, missed = _count_on_threads(a, b, x, y)
        record = summarize_dense(tables, needs)
        record[ITEMS, missed] = PASSED_OVER
        return record
    side = max(x.size, y.size)
    own = np.empty(cells, np.int32), np.empty((2, side), np.int32), Needs.DROPS in needs
    count = functools.partial(_summarize, _plan(a, b, x, y), *own)
    return count_and_reduce(count, pairs, n, side, needs)[0]


def _threads(pairs: int, n: int, cells: int) -> int:
    return max(min(thread_count(), n // max(_THREAD_WORTH // pairs, 4 * cells)), 1)


def _count_on_threads(
    a: np.ndarray, b: np.ndarray, x: Window, y: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Return the tables, and which of them missed a label. Each thread takes some items."""
    pairs, n, cells = max(len(a), len(b)), a.shape[1], x.size * y.size
    a, b, parts = np.ascontiguousarray(a), np.ascontiguousarray(b), []
    missed, threads = np.zeros(pairs, bool), _threads(pairs, n, cells)

    def count(items: slice) -> None:
        parts.append(tables := np.zeros((pairs, cells), np.int32))
        _tabulate(_plan(a, b, x, y), items.start, items.stop, tables, missed)

    run_tasks(count, even_slices(n, threads), threads)
    return functools.reduce(np.add, parts).reshape(pairs, x.size, y.size), missed


def _plan(a: np.ndarray, b: np.ndarray, x: Window, y: Window) -> tuple[Any, ...]:
    """Return what `_count_pair` works with."""
    piece = min(a.shape[1], _PIECE)
    padded, small = piece + -piece % LABEL_LANES, max(x.size, y.size) <= 256
    return (
        (raw_bytes(a), raw_bytes(b), a.shape[1], piece, mask_cells(piece) * small),
        (as_signed(x.low), x.size),
        (as_signed(y.low), y.size),
        np.empty((2, padded), np.uint8 if small else np.uint16),
        np.empty(padded, np.uint16 if small else np.uint32),
        np.empty((2, MASK_CLUSTERS * mask_words(piece)), np.int64),
        np.empty((2, MASK_CLUSTERS), np.int32),
        np.empty(MASK_CLUSTERS**2, np.int32),
    )


@kernel
def _tabulate(plan: Any, first: int, stop: int, tables: np.ndarray, missed: np.ndarray) -> None:
    for pair in range(len(tables)):
        if not _count_pair(plan, pair, first, stop, tables[pair]):
            missed[pair] = True


@kernel
def _summarize(
    plan: Any,
    table: np.ndarray,
    sizes: np.ndarray,
    drops: bool,
    record: np.ndarray,
    kept: Tables | None,
    first: int,
) -> tuple[int, int]:
    """Do for long pairs what `count_small` does for short ones."""
    n, k, l = plan[0][2], plan[1][1], plan[2][1]
    for pair in range(first, record.shape[1]):
        if kept is not None:  # noqa: SIM102 (Numba prunes only a test that stands alone)
            if not has_room(kept, pair - first, n, k, l):
                return pair, 0
        for cell in range(uint64(len(table))):
            table[cell] = 0
        whole = _count_pair(plan, pair, int64(0), n, table)
        drop_lines(table, k, l, l, drops, drops)
        describe_table(table, k, l, sizes[0], sizes[1], record, kept, pair, first)
        if not whole:
            record[ITEMS, pair] = PASSED_OVER
    return record.shape[1], 0


@helper
def _count_pair(plan: Any, pair: int, start: int, stop: int, table: np.ndarray) -> bool:
    """Add some items of a pair to its table, and tell whether all lay in the windows."""
    (a, b, n, piece, mask_cells), x, y, codes, cells, masks, sizes, part = plan
    a_width, b_width, pitch = a.shape[1] // n, b.shape[1] // n, y[1]
    a_step, b_step = a.shape[1] * (a.shape[0] > 1), b.shape[1] * (b.shape[0] > 1)
    codes_a, codes_b, words, packed = codes[0], codes[1], masks.shape[1] // MASK_CLUSTERS, 0
    for first in range(start, stop, piece):
        length = min(piece, stop - first)
        at_a, at_b = pair * a_step + first * a_width, pair * b_step + first * b_width
        # Half of the next piece is fetched while this one is narrowed, and half while counted.
        half_a, half_b = length * a_width // 2, length * b_width // 2
        next_a = int64(a.ctypes.data) + at_a + 2 * half_a
        next_b = int64(b.ctypes.data) + at_b + 2 * half_b
        ahead = next_a + half_a, half_a, next_b + half_b, half_b
        bounds_a = vectors.narrow(a, at_a, a_width, length, x[0], next_a, codes_a)
        bounds_b = vectors.narrow(b, at_b, b_width, length, y[0], next_b, codes_b)
        if (bounds_a | bounds_b) < 0 or bounds_a >> 16 >= x[1] or bounds_b >> 16 >= y[1]:
            return False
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
    return True
