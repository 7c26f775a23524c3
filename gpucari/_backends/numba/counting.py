"""Labels -> records: the fast kernel first, and the general one for the pairs it passes over."""

import functools
from collections.abc import Callable

import numpy as np
from numba.core import codegen, config

from gpucari._backends.cells import Tables, dense_cells
from gpucari._backends.numba.masks import mask_words
from gpucari._backends.numba.reducing import requested_fields, summarize_tables
from gpucari._backends.numba.small import MASK_CLUSTERS, MAX_CLUSTERS, count_small
from gpucari._backends.numba.sparse import count_sparse
from gpucari._backends.numba.vectors import COUNT_LANES, LABEL_LANES
from gpucari._record import MATCHED, SQUARES, Needs, record_shape
from gpucari._support.codes import compact_codes

_GENERAL_LABELS = 2**18  # bounds the copies that the general path makes
_KEPT_CELLS, _KEPT_TABLES = 2**18, 2**13  # room for the largest small table, and more
_MASK_ITEMS = 2**22  # longer masks fall out of the cache, and take 8 bytes an item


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
    count = functools.partial(count_small, _raw_bytes(a), _raw_bytes(b), n, cells, *scratch)
    return count_and_reduce(count, pairs, n, needs)


def count_and_reduce(
    count: Callable[[np.ndarray, Tables | None, int], tuple[int, int]],
    pairs: int,
    n: int,
    needs: Needs,
) -> tuple[np.ndarray, int]:
    """Run a kernel for small tables, and reduce those that it keeps each time they fill their room.

    Return the record, and the number of pairs that the kernel passed over.
    """
    record = np.zeros(record_shape(needs, pairs), np.int64)
    if needs is Needs.NOTHING:
        return record, count(record, None, 0)[1]
    lines = min(pairs * MAX_CLUSTERS, _KEPT_CELLS)
    cells = min(pairs * n, _KEPT_CELLS)
    kept = empty_tables(min(pairs, _KEPT_TABLES), n, cells, lines, lines)
    start = passed_over = 0
    while start < pairs:
        stop, passed = count(record, kept, start)
        edges = (starts[: stop - start + 1] for starts in kept[6:])
        filled = Tables._make((kept.n[: stop - start], *kept[1:6], *edges))
        record[MATCHED:, start:stop] = requested_fields(filled, needs)[MATCHED:]
        start, passed_over = stop, passed_over + passed
    return record, passed_over


def _raw_bytes(labels: np.ndarray) -> np.ndarray:
    raw = np.ascontiguousarray(labels).view(np.uint8)
    raw.setflags(write=False)  # Numba would compile again for read-only input
    return raw


def empty_tables(pairs: int, n: int, cells: int, rows: int, columns: int) -> Tables:
    """Return tables with room for so many cells, rows and columns in all, for a kernel to fill."""
    counts, cell_rows, cell_columns = np.empty((3, cells + 1), np.int32)
    sizes = np.empty(rows, np.int32), np.empty(columns, np.int32)
    starts = np.zeros((3, pairs + 1), np.int64)
    return Tables(np.full(pairs, n, np.int64), counts, cell_rows, cell_columns, *sizes, *starts)


@functools.lru_cache(maxsize=64)
def mask_cells(n: int) -> int:
    """Return how many intersections of masks take as long as scattering `n` items."""
    if n > _MASK_ITEMS:
        return 0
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
