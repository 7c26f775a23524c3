"""Labels -> records: the fast kernel first, and the general one for the pairs it passes over."""

import functools

import numpy as np

from gpucari._backends.cells import dense_cells
from gpucari._backends.numba.masks import MASK_CLUSTERS, mask_cells, mask_words
from gpucari._backends.numba.reducing import summarize_tables
from gpucari._backends.numba.small import MAX_CLUSTERS, count_small, raw_bytes
from gpucari._backends.numba.sparse import count_sparse
from gpucari._backends.numba.tables import count_and_reduce, empty_tables
from gpucari._backends.numba.vectors import COUNT_LANES, LABEL_LANES
from gpucari._record import SQUARES, Needs
from gpucari._support.codes import compact_codes

_GENERAL_LABELS = 2**18  # bounds the copies that the general path makes


def summarize(a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
    """Return the record of two 2-D integer arrays, row by row. One row stands for all."""
    record, passed_over = _summarize_small(a, b, needs)
    if passed_over:
        left = np.flatnonzero(record[SQUARES] == 0)
        step = max(_GENERAL_LABELS // a.shape[1], 1)
        lone_a, lone_b = (compact_codes(x) if len(x) == 1 else None for x in (a, b))
        for start in range(0, len(left), step):
            pairs = left[start : start + step]
            first, second = lone_a or compact_codes(a[pairs]), lone_b or compact_codes(b[pairs])
            record[:, pairs] = _summarize_gapless(*first, *second, needs)
    return record


def _summarize_gapless(
    a: np.ndarray, k: np.ndarray, b: np.ndarray, l: np.ndarray, needs: Needs
) -> np.ndarray:
    if max(k.max(), l.max()) < MAX_CLUSTERS:  # closing the gaps may have been enough
        record, passed_over = _summarize_small(a, b, needs)
        if not passed_over:
            return record
    pairs, n = max(len(a), len(b)), a.shape[1]
    k, l = np.broadcast_arrays(k, l)
    kept = empty_tables(pairs, n, pairs * n, int(k.sum()), int(l.sum()))
    kept.sizes_a[:] = kept.sizes_b[:] = 0
    np.cumsum(k, out=kept.a_starts[1:])
    np.cumsum(l, out=kept.b_starts[1:])
    count_sparse(a.astype(np.int32), b.astype(np.int32), np.zeros((3, n), np.int32), kept)
    return summarize_tables(kept, needs)


def _summarize_small(a: np.ndarray, b: np.ndarray, needs: Needs) -> tuple[np.ndarray, int]:
    pairs, n = max(len(a), len(b)), a.shape[1]
    padded, side, cells = n + -n % LABEL_LANES, min(n, MAX_CLUSTERS), mask_cells(n)
    table = min(side * side, dense_cells(n)) + side * COUNT_LANES
    scratch = (
        np.empty((2, padded), np.uint8),
        np.zeros((2, MASK_CLUSTERS * mask_words(n) if cells else 0), np.int64),
        np.empty(padded, np.uint16),
        np.empty((2, MAX_CLUSTERS), np.int32),
        np.zeros(table, np.int32),
    )
    count = functools.partial(count_small, raw_bytes(a), raw_bytes(b), n, cells, *scratch)
    return count_and_reduce(count, pairs, n, MAX_CLUSTERS, needs)
