"""Labels -> records: a fast kernel first, and more general ones for the pairs it passes over."""

import functools

import numpy as np

from gpucari._backends.cells import dense_cells
from gpucari._backends.numba.masks import MASK_CLUSTERS, mask_cells, mask_words
from gpucari._backends.numba.narrowing import sample_of
from gpucari._backends.numba.pieces import WIDEST, Window, summarize_windows
from gpucari._backends.numba.reducing import summarize_tables
from gpucari._backends.numba.small import MAX_CLUSTERS, count_small, raw_bytes
from gpucari._backends.numba.sparse import count_sparse
from gpucari._backends.numba.tables import count_and_reduce, empty_tables
from gpucari._backends.numba.vectors import COUNT_LANES, LABEL_LANES
from gpucari._record import ITEMS, PASSED_OVER, Needs, record_shape
from gpucari._support.codes import as_signed, compact_codes

_LONG = 2**14  # the codes and cell numbers of a longer row leave the nearest caches
_GENERAL_LABELS = 2**18  # bounds the copies that the general path makes
_MOST_CELLS = 2**22  # of a dense table


def summarize(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of two 2-D integer arrays, row by row. One row stands for all."""
    record, passed_over = _summarize_narrow(a, b, needs)
    if passed_over:
        left, drops = np.flatnonzero(record[ITEMS] == PASSED_OVER), Needs.DROPS in needs
        step = max(_GENERAL_LABELS // a.shape[1], 1)
        lone_a, lone_b = (compact_codes(x, drops) if len(x) == 1 else None for x in (a, b))
        for start in range(0, len(left), step):
            pairs = left[start : start + step]
            first = lone_a or compact_codes(a[pairs], drops)
            second = lone_b or compact_codes(b[pairs], drops)
            record[:, pairs] = _summarize_gapless(*first, *second, needs)
    return record


def _summarize_gapless(
    a: np.ndarray, k: np.ndarray, b: np.ndarray, l: np.ndarray, needs: Needs
) -> np.ndarray:
    pairs, n = max(len(a), len(b)), a.shape[1]
    if _is_dense(int(k.max()), int(l.max()), n):  # closing the gaps was enough
        small = n <= _LONG and max(k.max(), l.max()) <= MAX_CLUSTERS
        record, passed_over = (
            _summarize_small(a, b, (0, 0), needs) if small else _summarize_long(a, b, needs)
        )
        if not passed_over:
            return record
    k, l = np.broadcast_arrays(k, l)
    kept = empty_tables(pairs, n, pairs * n, int(k.sum()), int(l.sum()))
    kept.sizes_a[:] = kept.sizes_b[:] = 0
    np.cumsum(k, out=kept.a_starts[1:])
    np.cumsum(l, out=kept.b_starts[1:])
    count_sparse(a.astype(np.int32), b.astype(np.int32), np.zeros((3, n + 1), np.int32), kept)
    return summarize_tables(kept, needs)


def _is_dense(k: int, l: int, n: int) -> bool:
    return max(k, l) <= WIDEST and k * l <= min(dense_cells(n), _MOST_CELLS)


def _summarize_narrow(a: np.ndarray, b: np.ndarray, needs: Needs) -> tuple[np.ndarray, int]:
    """Return the record of the pairs whose labels have a narrow range, and how many have not."""
    if a.shape[1] <= _LONG:
        x, y = (_origin(side[0], Needs.DROPS in needs) for side in (a, b))
        if x is not None and y is not None:
            return _summarize_small(a, b, (x, y), needs)
    return _summarize_long(a, b, needs)


def _origin(row: np.ndarray, drops: bool) -> int | None:
    """Return the start of a range of 256 around a sample of a row, if there is one."""
    sample = row[
        :: len(row) // 128 | 1
    ].tolist()  # NumPy would give up the GIL, and then wait for it
    low, high = 0 if drops else min(sample), max(sample)
    if (spare := MAX_CLUSTERS - 1 - (high - low)) < 0:
        return None
    if drops or (low >= 0 and high < MAX_CLUSTERS and spare < 64):
        return 0
    return as_signed(low - min(spare // 2, 16))


def _summarize_small(
    a: np.ndarray, b: np.ndarray, origins: tuple[int, int], needs: Needs
) -> tuple[np.ndarray, int]:
    pairs, n = max(len(a), len(b)), a.shape[1]
    padded, side, cells = n + -n % LABEL_LANES, min(n, MAX_CLUSTERS), mask_cells(n)
    table = min(side * side, dense_cells(n)) + side * COUNT_LANES
    scratch = (
        np.empty((2, padded), np.uint8),
        np.zeros((2, MASK_CLUSTERS * mask_words(n) if cells else 0), np.int64),
        np.empty(padded, np.uint16),
        np.empty((2, MAX_CLUSTERS), np.int32),
        np.zeros(table, np.int32),
        np.empty((2, MAX_CLUSTERS), np.int32) if Needs.DROPS in needs else None,
    )
    count = functools.partial(count_small, raw_bytes(a), raw_bytes(b), n, origins, cells, *scratch)
    return count_and_reduce(count, pairs, n, MAX_CLUSTERS, needs)


def _summarize_long(a: np.ndarray, b: np.ndarray, needs: Needs) -> tuple[np.ndarray, int]:
    """Count in windows that are guessed from a sample, and measure the pairs that leave them."""
    n, drops = a.shape[1], Needs.DROPS in needs
    x, y = (_window(sample_of(side), drops) for side in (a, b))
    if not _is_dense(x.size, y.size, n):
        record = np.full(record_shape(needs, max(len(a), len(b))), PASSED_OVER, np.int64)
        return record, record.shape[1]
    record, passed_over = summarize_windows(a, b, x, y, needs), 0
    for pair in np.flatnonzero(record[ITEMS] == PASSED_OVER).tolist():
        first, second = (side if len(side) == 1 else side[pair : pair + 1] for side in (a, b))
        x, y = _window(first, drops), _window(second, drops)
        if _is_dense(x.size, y.size, n):
            record[:, pair : pair + 1] = summarize_windows(first, second, x, y, needs)
        else:
            passed_over += 1
    return record, passed_over


def _window(labels: np.ndarray, drops: bool) -> Window:
    """Return the range of some labels, with a little room for others."""
    low, high = int(labels.min()), int(labels.max())
    low = 0 if drops else low - 2
    return Window(low, high + 3 - low)
