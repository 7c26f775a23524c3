"""Averaging the cells of a table: by block, or into no more pixels than a figure has."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._inputs.counts import stored, with_values
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.limits import require_room

_MEAN_BYTES = 40  # a sum and a count, each sparse and dense, and their ratio


class Pixels(NamedTuple):
    """A pooled table."""

    means: np.ndarray  # of each pixel's observed cells, or NaN if it has none
    row_edges: np.ndarray
    column_edges: np.ndarray


def block_means(cells: Any, absent_missing: bool, codes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the mean of each block's observed cells, or NaN if it has none."""
    from scipy.sparse import csr_array

    down, along = (csr_array((np.ones(len(x)), (x, np.arange(len(x))))) for x in codes)
    require_room("the blocks", (down.shape[0], along.shape[0]), _MEAN_BYTES, "use fewer clusters")
    values = stored(cells)
    observed = ~np.isnan(values)

    def summed(entries: np.ndarray) -> np.ndarray:
        sums = down @ with_values(cells, entries) @ along.T
        return sums.toarray() if is_sparse(sums) else sums

    if absent_missing:
        counts = summed(observed)
    else:
        counts = np.outer(down.sum(axis=1), along.sum(axis=1)) - summed(~observed)
    sums = summed(np.where(observed, values, 0))
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def pooled(
    cells: Any, absent_missing: bool, codes: Any, orders: Any, room: tuple[int, int]
) -> Pixels:
    """Average a table, in the given orders, into at most about `room` rows and columns."""
    bins = list(map(_bins, codes, orders, room))
    row_edges, column_edges = (np.append(0, np.bincount(x).cumsum()) - 0.5 for x in bins)
    return Pixels(block_means(cells, absent_missing, bins), row_edges, column_edges)


def _bins(codes: np.ndarray, order: np.ndarray, room: int) -> np.ndarray:
    """Return each item's bin, if the `order` sorts the items by their codes.

    Each cluster is cut up by itself, so no bin has items of two. Its bins are a pixel wide on
    average, or an item wide if that is more.
    """
    sizes = np.bincount(codes)
    n_bins = np.clip(sizes * room // len(codes), 1, sizes)
    cluster = codes[order]
    rank_in_cluster = np.arange(len(codes)) - (sizes.cumsum() - sizes)[cluster]
    first_bin = (n_bins.cumsum() - n_bins)[cluster]
    bins = np.empty(len(codes), np.intp)
    bins[order] = first_bin + rank_in_cluster * n_bins[cluster] // sizes[cluster]
    return bins
