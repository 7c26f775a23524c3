"""Pooling the cells of a table into no more pixels than a figure has."""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import stored, with_values
from gpucari._inputs.table_forms import is_sparse

_THIN = 0.1  # a table is thin if a smaller share of its cells has something to show
_THIN_SIDE = 200
_CELLS_PER_PIXEL = 4


class Pixels(NamedTuple):
    """A pooled table."""

    means: np.ndarray  # of each pixel's observed cells, or NaN if it has none
    row_edges: np.ndarray
    column_edges: np.ndarray


def pooled(
    cells: Any, absent_missing: bool, codes: Any, orders: Any, room: tuple[int, int]
) -> Pixels:
    """Average a table, in the given orders, into at most about `room` rows and columns."""
    values = stored(cells)
    height, width = cells.shape
    observed = ~np.isnan(values)
    shown = np.count_nonzero(observed if absent_missing else observed & (values != 0))
    if (height > room[0] or width > room[1]) and shown < _THIN * height * width:
        # At full resolution a large thin table would be nearly blank.
        side = max(_THIN_SIDE, int((shown / _CELLS_PER_PIXEL) ** 0.5))
        room = min(room[0], side), min(room[1], side)
    (down, row_edges), (along, column_edges) = map(_bins, codes, orders, room)

    def summed(entries: np.ndarray) -> np.ndarray:
        sums = down @ with_values(cells, entries) @ along.T
        return sums.toarray() if is_sparse(sums) else sums

    if absent_missing:
        counts = summed(observed)
    else:
        counts = np.outer(down.sum(axis=1), along.sum(axis=1)) - summed(~observed)
    sums = summed(np.where(observed, values, 0))
    means = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)
    return Pixels(means, row_edges, column_edges)


def _bins(codes: np.ndarray, order: np.ndarray, room: int) -> tuple[Any, np.ndarray]:
    """Return the sparse matrix that sums items into bins, and the bins' edges.

    Each cluster is cut up by itself, so no bin has items of two. A bin is at least a pixel wide,
    unless its whole cluster is narrower.
    """
    from scipy.sparse import csr_array

    sizes = np.bincount(codes)
    counts = np.maximum(sizes // math.ceil(len(codes) / room), 1)
    sorted_codes = codes[order]
    within = np.arange(len(codes)) - (sizes.cumsum() - sizes)[sorted_codes]
    bins = (counts.cumsum() - counts)[sorted_codes] + within * counts[sorted_codes] // sizes[
        sorted_codes
    ]
    edges = np.append(0, np.bincount(bins).cumsum()) - 0.5
    return csr_array((np.ones(len(codes)), (bins, order))), edges
