"""Turning labels into records and contingency tables on Numba.

The kernel in ``driver.py`` counts nearly all pairs. Those with more cells than items go to the one
in ``sparse.py``.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from gpucari._backends.numba.codes import sample_of
from gpucari._backends.numba.driver import PIECE, SHORT, count_pairs
from gpucari._backends.numba.jit import kernel
from gpucari._backends.numba.masks import MASK_CLUSTERS, mask_cells, mask_words
from gpucari._backends.numba.sparse import count_sparse, scratch_for
from gpucari._backends.numba.tables import (
    NO_ROOM,
    count_and_reduce,
    summarize_tables,
)
from gpucari._backends.numba.vectors import COUNT_LANES
from gpucari._backends.tables import count_by_numbering, dense_cells, require_room_to_count
from gpucari._record import ITEMS, PASSED_OVER, Needs
from gpucari._support.chunks import even_slices, slices
from gpucari._support.codes import as_signed, bounded_codes
from gpucari._support.threads import run_tasks, thread_count

# A window spans so many labels with codes of one byte, and with codes of two.
_BYTE = 2**8
_WIDEST = 2**16
_MOST_CELLS = 2**22  # the largest dense table
_GENERAL_LABELS = 2**17  # bounds the copies that the general path makes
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


_per_thread = _OwnScratch()


def summarize(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of two 2-D integer arrays, row by row. A single row meets every row."""
    # A few short pairs go straight to the kernel, because each further call would be measurable.
    if a.size + b.size <= 2 * SHORT and a.shape[1] <= SHORT:
        record, passed_over = _drive(a, b, needs, _per_thread.arrays)
    else:
        require_room_to_count(a, b, 0, 56 if needs.optional else 37)
        x, y = (_window(sample_of(side), needs.drops) for side in (a, b))
        if not _is_dense(x.size, y.size, a.shape[1]):
            return _summarize_any(a, b, needs)
        record, passed_over = _summarize_dense(a, b, x, y, needs)
    if passed_over:
        left = np.flatnonzero(record[ITEMS] == PASSED_OVER)
        a, b = (side if len(side) == 1 else side[left] for side in (a, b))
        record[:, left] = _summarize_any(a, b, needs)
    return record


def _summarize_any(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of any labels, by first turning them into codes from 0."""
    pairs = max(len(a), len(b))
    n = a.shape[1]
    drops = needs.drops
    lone_a, lone_b = (bounded_codes(x, drops) if len(x) == 1 else None for x in (a, b))
    records = []
    for part in slices(pairs, max(_GENERAL_LABELS // n, 1)):
        x, k = lone_a or bounded_codes(a[part], drops)
        y, l = lone_b or bounded_codes(b[part], drops)
        # Without the gaps between the labels, a dense table may be small enough after all.
        if _is_dense(k, l, n):
            record, passed_over = _summarize_dense(x, y, _Window(0, k), _Window(0, l), needs)
            if not passed_over:
                records.append(record)
                continue
        arguments = (x, y, k, l, drops, *scratch_for(n, k, l))
        count = max(len(x), len(y))
        records.append(count_and_reduce(count_sparse, arguments, count, max(n, k, l), needs)[0])
    return np.concatenate(records, axis=1)


def _is_dense(k: int, l: int, n: int) -> bool:
    return max(k, l) <= _WIDEST and k * l <= min(dense_cells(n), _MOST_CELLS)


def _summarize_dense(
    a: np.ndarray, b: np.ndarray, x: _Window, y: _Window, needs: Needs
) -> tuple[np.ndarray, int]:
    """Return the record of the pairs that about fit these windows, and how many do not."""
    if _threads(max(len(a), len(b)), a.shape[1], x.size * y.size) > 1:
        tables, missed = _count_on_threads(a, b, x, y)
        if not missed:
            return summarize_tables(tables, needs), 0
    if max(x.size, y.size) > _BYTE:
        cells = 2 * x.size * (y.size + COUNT_LANES)  # the sample may have missed some labels
        return _drive(a, b, needs, _scratch(_WIDEST, cells))
    return _drive(a, b, needs, _per_thread.arrays)


def _drive(
    a: np.ndarray, b: np.ndarray, needs: Needs, scratch: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, int]:
    arguments = _sides(a, b, needs.drops, scratch[0]) + scratch
    pairs = len(b if len(a) == 1 else a)
    # No table that is kept can have more cells than the scratch table.
    cells = len(scratch[4])
    return count_and_reduce(count_pairs, arguments, pairs, cells, needs)


def _sides(a: np.ndarray, b: np.ndarray, drops: bool, codes: np.ndarray) -> tuple[Any, ...]:
    """Return the driver's first arguments. It takes raw bytes, and so serves every dtype."""
    x = np.ascontiguousarray(a).view(_RAW)
    y = np.ascontiguousarray(b).view(_RAW)
    n = a.shape[1]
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


def tabulate(
    a: np.ndarray, b: np.ndarray, k: int, l: int, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the (pairs, k, l) contingency tables of codes below `k` and `l`."""
    if weights is not None:
        tables = np.zeros((max(len(a), len(b)), k * l), np.int64)
        _add_weights(np.ascontiguousarray(a), np.ascontiguousarray(b), l, weights, tables)
        return tables.reshape(-1, k, l)
    if max(k, l) > _WIDEST or k * l >= 2**32:
        return count_by_numbering(a, b, k, l)
    return _count_on_threads(a, b, _Window(0, k), _Window(0, l))[0]


@kernel
def _add_weights(
    a: np.ndarray, b: np.ndarray, l: int, weights: np.ndarray, tables: np.ndarray
) -> None:
    for pair in range(len(tables)):
        x = a[pair * (len(a) > 1)]
        y = b[pair * (len(b) > 1)]
        table = tables[pair]
        for item in range(uint64(len(weights))):
            table[uint64(x[item]) * uint64(l) + uint64(y[item])] += weights[item]


def _threads(pairs: int, n: int, cells: int) -> int:
    """Return the threads that should share the items of each pair."""
    return max(min(thread_count(), n // max(_THREAD_WORTH // pairs, 4 * cells, SHORT)), 1)


def _count_on_threads(
    a: np.ndarray, b: np.ndarray, x: _Window, y: _Window
) -> tuple[np.ndarray, bool]:
    """Return the tables, and whether any label lay outside. Each thread takes some items."""
    pairs = max(len(a), len(b))
    n = a.shape[1]
    cells = x.size * y.size
    a = np.ascontiguousarray(a)
    b = np.ascontiguousarray(b)
    parts = []
    missed = []
    windows = (as_signed(x.low), x.size, as_signed(y.low), y.size)
    threads = _threads(pairs, n, cells)

    def count(items: slice) -> None:
        scratch = _per_thread.arrays if max(x.size, y.size) <= _BYTE else _scratch(_WIDEST, 0)
        tables = np.zeros(pairs * cells, np.int32)
        parts.append(tables)
        given = np.array([items.start, items.stop, *windows])
        record = np.empty((1, pairs), np.int64)
        arrays = *scratch[:-2], tables, given, *NO_ROOM, record
        missed.append(count_pairs(*_sides(a, b, False, scratch[0]), *arrays, 0)[1])

    run_tasks(count, even_slices(n, threads), threads)
    return functools.reduce(np.add, parts).reshape(pairs, x.size, y.size), any(missed)
