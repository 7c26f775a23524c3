"""Matching the clusters of each partition with those of its reference, a chunk at a time."""

import math

import numpy as np

from gpucari._backends.numpy.matching import SOLVER_CELLS, best_matching
from gpucari._backends.protocol import Backend
from gpucari._backends.tables import dense_cells
from gpucari._engine.batches import for_each_chunk
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._support.arrays import Array, cupy, namespace, placed, to_host
from gpucari._support.chunks import slices

_RUN_LABELS = 2**15  # that are renamed together, while they stay in the cache


class Alignment:
    """The renaming of each partition's clusters after those of its reference.

    The codes of `sources` lie below `l`, and those of `targets` below `k`. A cluster gets the code
    of its match, and clusters without one are numbered from `k` on. With `drops`, the code 0
    marks the items that take no part.
    """

    def __init__(
        self, targets: Stack, sources: Stack, k: int, l: int, backend: Backend, drops: bool = False
    ) -> None:
        self._sources = sources
        self._backend = backend
        self._batch = batch_shape((targets, sources))
        self._device = device_of((targets, sources))
        self._pairs = math.prod(self._batch)
        self._n = max(targets.n, sources.n)
        self._dense = dense = 0 < k * l <= min(SOLVER_CELLS, dense_cells(self._n))
        # Without dense tables there may be more clusters than items, so each item's code is kept.
        self._codes = np.empty((self._pairs, l if dense else self._n), np.int64)

        def match(chunk: slice) -> None:
            a, b = (x.read_broadcast(self._batch, chunk, backend) for x in (targets, sources))
            if dense:
                tables = to_host(backend.tabulate(a, b, k, l))
                self._codes[chunk] = (_renamings_of_kept if drops else _renamings)(tables)
            else:
                both = zip(*np.broadcast_arrays(to_host(a), to_host(b)), strict=True)
                self._codes[chunk] = [renamed_pair(x, y, k, drops) for x, y in both]

        for_each_chunk(match, self._pairs, self._n + 4 * k * l * dense, backend, self._device)
        self.largest = int(self._codes.max(initial=-1))

    def relabelled(self, labels: np.ndarray) -> Array:
        """Return the renamed sources, one in each row. `labels` names each new code."""
        backend = self._backend
        device = self._device
        if not self._dense:
            return placed(labels[self._codes], device)
        out = (np if device is None else cupy()).empty((self._pairs, self._n), labels.dtype)

        def rename(chunk: slice) -> None:
            codes = self._sources.read_broadcast(self._batch, chunk, backend)
            codes = placed(codes, device)
            _rename(codes, placed(labels[self._codes[chunk]], device), out[chunk])

        for_each_chunk(rename, self._pairs, self._n, backend, device)
        return out


def _rename(codes: Array, labels: Array, out: Array) -> None:
    """Write ``labels[row, codes[row, item]]`` to `out`. A single row of codes serves every row."""
    xp = namespace(labels)
    rows, clusters = labels.shape
    firsts = xp.arange(0, rows * clusters, clusters)[:, None]
    # On the host, a few rows at a time keep their positions in the cache.
    for part in slices(rows, max(_RUN_LABELS // out.shape[1], 1) if xp is np else rows):
        chunk = codes if len(codes) == 1 else codes[part]
        places = firsts[part] + (chunk.astype(np.int64) if chunk.dtype == np.uint64 else chunk)
        if xp is np:
            labels.take(places, out=out[part], mode="wrap")
        else:
            out[part] = labels.reshape(-1)[places]


def _renamings(tables: np.ndarray) -> np.ndarray:
    """Return, for each table and column, its matched row, or else the next number past the rows."""
    k = tables.shape[1]
    # The pairs go on the last axis, so that NumPy's inner loops are long.
    cells = np.ascontiguousarray(tables.transpose(1, 2, 0))
    largest = cells.max(axis=0)
    best = (cells == largest) & (largest > 0)
    renamings = np.einsum("ijp,i->pj", best, np.arange(k))
    # Where each column has one largest cell, in a row of its own, no other matching is as good.
    unclear = np.flatnonzero(
        (best.sum(axis=0) > 1).any(axis=0) | (best.sum(axis=1) > 1).any(axis=0)
    )
    if len(unclear):
        renamings[unclear] = _solved(tables[unclear])
    return renamings


def _renamings_of_kept(tables: np.ndarray) -> np.ndarray:
    """Match tables whose first row and column hold the dropped items, and so take no part.

    A cluster whose items were all dropped has no match, and gets a new number.
    """
    occurs = tables[:, 0] > 0
    k = tables.shape[1]
    occurs[:, 0] = tables[:, 0] = tables[:, :, 0] = 0
    renamings = _renamings(tables)
    spare = occurs & ~tables.any(axis=1)
    following = renamings.max(axis=1, keepdims=True, initial=k - 1) + spare.cumsum(axis=1)
    return np.where(spare, following, renamings)


def _solved(tables: np.ndarray) -> np.ndarray:
    # This import takes longer than all of gpucari's, so it waits until it is needed.
    from scipy.optimize import linear_sum_assignment

    pairs, k, _ = tables.shape
    # Empty rows and columns are cut off, because they would change which of several optima is
    # found.
    used = tables.any(axis=2), tables.any(axis=1)
    rows, columns = (np.argsort(~mask, axis=1, kind="stable") for mask in used)
    heights, widths = (mask.sum(axis=1) for mask in used)
    each = np.arange(pairs)[:, None]
    costs = -tables[each[:, None], rows[:, :, None], columns[:, None]].astype(float)
    shapes = zip(costs, heights.tolist(), widths.tolist(), strict=True)
    matchings = [linear_sum_assignment(cost[:height, :width]) for cost, height, width in shapes]
    i, j = map(np.concatenate, zip(*matchings, strict=True))
    pair = np.arange(pairs).repeat(np.minimum(heights, widths))
    renamings = np.where(used[1], -1, 0)
    renamings[pair, columns[pair, j]] = rows[pair, i]
    spare = renamings < 0
    return np.where(spare, k - 1 + spare.cumsum(axis=1), renamings)


def renamed_pair(target: np.ndarray, source: np.ndarray, k: int, drops: bool) -> np.ndarray:
    """Return the codes of `source` after matching. Clusters with no match are numbered from `k`."""
    kept = (target >= drops) & (source >= drops)
    offered, x = np.unique(target[kept].astype(np.int64), return_inverse=True)
    clusters, y = np.unique(source, return_inverse=True)
    renaming = np.where(clusters >= drops, -1, 0)
    rows = x[:0]
    if kept.any():
        cells, counts = np.unique(x * len(clusters) + y[kept], return_counts=True)
        rows, columns, _ = best_matching(counts, *np.divmod(cells, len(clusters)))
        renaming[columns] = offered[rows]
    # A cluster that shares no item with any free label still takes one before a new label is made.
    unused = np.concatenate([np.delete(offered, rows), k + np.arange(len(clusters))])
    renaming[renaming < 0] = unused[: (renaming < 0).sum()]
    return renaming[y]
