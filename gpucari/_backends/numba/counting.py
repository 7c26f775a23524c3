"""Turning labels into records and contingency tables on Numba.

The kernel in ``driver.py`` counts nearly all pairs. Those with far more cells than items go to the
counting sort in ``sparse.py``.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.numba.codes import sample_of
from gpucari._backends.numba.driver import PIECE, SHORT, count_pairs
from gpucari._backends.numba.masks import MASK_CLUSTERS, mask_cells, mask_words
from gpucari._backends.numba.sparse import count_sparse
from gpucari._backends.numba.tables import (
    NO_ROOM,
    count_and_reduce,
    room_for,
    summarize_tables,
    tables_in,
)
from gpucari._backends.numba.vectors import COUNT_LANES
from gpucari._backends.tables import count_by_numbering, dense_cells
from gpucari._record import ITEMS, PASSED_OVER, Needs
from gpucari._support.chunks import even_slices, slices
from gpucari._support.codes import as_signed, compact_codes
from gpucari._support.threads import run_tasks, thread_count

_BYTE, _WIDEST = 2**8, 2**16  # the labels that a window can span, with codes of one and two bytes
_MOST_CELLS = 2**22  # the largest dense table
_GENERAL_LABELS = 2**18  # bounds the copies that the general path makes
# Fewer labels than this are counted before a second thread would have started.
_THREAD_WORTH = 2**18
_RAW = np.dtype(np.uint8)


class _Window(NamedTuple):
    """A range of labels: `size` consecutive integers, from `low` on."""

    low: int
    size: int


def _scratch(widest: int, cells: int) -> tuple[np.ndarray, ...]:
    """Return the scratch arrays of `count_pairs`, and an empty array for its argument `given`."""
    width = 1 if widest == _BYTE else 2
    return (
        np.empty((2, SHORT), f"u{width}"),
        np.empty(SHORT, f"u{2 * width}"),
        np.empty((2, MASK_CLUSTERS * mask_words(SHORT)), np.int64),
        np.empty((4, widest), np.int32),
        np.zeros(cells, np.int32),
        np.empty(0, np.int64),
    )


class _OwnScratch(threading.local):
    """Each thread keeps the scratch space for codes of one byte from call to call."""

    def __init__(self) -> None:
        self.arrays = _scratch(_BYTE, _BYTE**2)


_own = _OwnScratch()


def summarize(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of two 2-D integer arrays, row by row. A single row meets every row."""
    # Short pairs go straight to the kernel, because each further Python call would be measurable.
    short = a.shape[1] <= SHORT
    record, passed_over = (
        _drive(a, b, needs, _own.arrays) if short else _summarize_dense(a, b, needs)
    )
    if passed_over:
        left, drops = np.flatnonzero(record[ITEMS] == PASSED_OVER), needs.drops
        lone_a, lone_b = (compact_codes(x, drops) if len(x) == 1 else None for x in (a, b))
        for part in slices(len(left), max(_GENERAL_LABELS // a.shape[1], 1)):
            first = lone_a or compact_codes(a[left[part]], drops)
            second = lone_b or compact_codes(b[left[part]], drops)
            record[:, left[part]] = _summarize_gapless(*first, *second, needs)
    return record


def _summarize_gapless(
    a: np.ndarray, k: np.ndarray, b: np.ndarray, l: np.ndarray, needs: Needs
) -> np.ndarray:
    """Return the record of codes from 0, of which the rows have `k` and `l` clusters."""
    pairs, n = max(len(a), len(b)), a.shape[1]
    # Without the gaps between the labels, a dense table may be small enough after all.
    if _is_dense(int(k.max()), int(l.max()), n):
        record, passed_over = _summarize_dense(a, b, needs)
        if not passed_over:
            return record
    k, l = np.broadcast_arrays(k, l)
    tables = tables_in(room_for(pairs, pairs * n, int(max(k.sum(), l.sum()))), pairs)
    tables.n[:], tables.sizes_a[:], tables.sizes_b[:] = n, 0, 0
    np.cumsum(k, out=tables.a_starts[1:])
    np.cumsum(l, out=tables.b_starts[1:])
    count_sparse(a.astype(np.int32), b.astype(np.int32), np.zeros((3, n + 1), np.int32), tables)
    return summarize_tables(tables, needs)


def _is_dense(k: int, l: int, n: int) -> bool:
    return max(k, l) <= _WIDEST and k * l <= min(dense_cells(n), _MOST_CELLS)


def _summarize_dense(a: np.ndarray, b: np.ndarray, needs: Needs) -> tuple[np.ndarray, int]:
    """Return the record of the pairs that fit a dense table, and how many do not."""
    pairs, n = max(len(a), len(b)), a.shape[1]
    x, y = (_window(sample_of(side), needs.drops) for side in (a, b))
    dense = _is_dense(x.size, y.size, n)
    if dense and _threads(pairs, n, x.size * y.size) > 1:
        tables, missed = _count_on_threads(a, b, x, y)
        if not missed:
            return summarize_tables(tables, needs), 0
    if dense and max(x.size, y.size) > _BYTE:
        cells = 2 * x.size * (y.size + COUNT_LANES)  # the sample may have missed some labels
        return _drive(a, b, needs, _scratch(_WIDEST, cells))
    return _drive(a, b, needs, _own.arrays)


def _drive(
    a: np.ndarray, b: np.ndarray, needs: Needs, scratch: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, int]:
    arguments, pairs = _sides(a, b, needs.drops, scratch[0]) + scratch, len(b if len(a) == 1 else a)
    # No table that is kept can have more cells than the scratch table.
    cells = len(scratch[4])
    return count_and_reduce(count_pairs, arguments, pairs, cells, needs)


def _sides(a: np.ndarray, b: np.ndarray, drops: bool, codes: np.ndarray) -> tuple[Any, ...]:
    """Return the driver's first arguments. It takes raw bytes, and so serves every dtype."""
    x, y, n = np.ascontiguousarray(a).view(_RAW), np.ascontiguousarray(b).view(_RAW), a.shape[1]
    # Numba would compile a second time for read-only input, so all input is made read-only. The
    # flag is positional, because a keyword would double the time of this call.
    x.setflags(False)  # type: ignore[call-arg]
    y.setflags(False)  # type: ignore[call-arg]
    masked = mask_cells(n if n <= SHORT else PIECE) if codes.itemsize == 1 else 0
    return x, y, n, a.dtype.kind == "i", b.dtype.kind == "i", drops, masked


def _window(sample: np.ndarray, drops: bool) -> _Window:
    """Return the range of some labels, with a little room for others."""
    low = 0 if drops else int(sample.min()) - 2
    return _Window(low, int(sample.max()) + 3 - low)


def tabulate(a: np.ndarray, b: np.ndarray, k: int, l: int) -> np.ndarray:
    """Return the (pairs, k, l) contingency tables of codes below `k` and `l`."""
    if max(k, l) > _WIDEST or k * l >= 2**32:
        return count_by_numbering(a, b, k, l)
    return _count_on_threads(a, b, _Window(0, k), _Window(0, l))[0]


def _threads(pairs: int, n: int, cells: int) -> int:
    """Return the threads that should share the items of each pair."""
    return max(min(thread_count(), n // max(_THREAD_WORTH // pairs, 4 * cells, SHORT)), 1)


def _count_on_threads(
    a: np.ndarray, b: np.ndarray, x: _Window, y: _Window
) -> tuple[np.ndarray, bool]:
    """Return the tables, and whether any label lay outside. Each thread takes some items."""
    pairs, n, cells = max(len(a), len(b)), a.shape[1], x.size * y.size
    a, b, parts, missed = np.ascontiguousarray(a), np.ascontiguousarray(b), [], []
    windows, threads = (
        (as_signed(x.low), x.size, as_signed(y.low), y.size),
        _threads(pairs, n, cells),
    )

    def count(items: slice) -> None:
        scratch = _own.arrays if max(x.size, y.size) <= _BYTE else _scratch(_WIDEST, 0)
        parts.append(tables := np.zeros(pairs * cells, np.int32))
        given, record = (
            np.array([items.start, items.stop, *windows]),
            np.empty((1, pairs), np.int64),
        )
        arrays = *scratch[:-2], tables, given, *NO_ROOM, record
        missed.append(count_pairs(*_sides(a, b, False, scratch[0]), *arrays, 0)[1])

    run_tasks(count, even_slices(n, threads), threads)
    return functools.reduce(np.add, parts).reshape(pairs, x.size, y.size), any(missed)
