"""Where two partitions agree: cluster by cluster, and item by item."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from gpucari._backends.loading import NUMPY
from gpucari._backends.tables import Tables, require_room_to_count, tables_from_cells
from gpucari._engine.batches import for_each_chunk
from gpucari._inputs.arguments import comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.names import sorted_codes
from gpucari._inputs.stacks import batch_shape, device_of
from gpucari._support.arrays import placed, using
from gpucari._support.codes import compact_codes
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import Ignored, PartitionLike

_FLOAT_BYTES = 8
_CLUSTER_BYTES = 3 * _FLOAT_BYTES  # its Jaccard index, its precision and its recall
# For each item of one pair: with few clusters, and with about as many as items.
_WORKING_BYTES = 36
_WORKING_BYTES_IF_DISTINCT = 120


@dataclasses.dataclass(frozen=True)
class ClusterAgreementResult:
    """What `cluster_agreement` returns. A cluster whose items a pair drops entirely gets NaN.

    Attributes
    ----------
    labels : NumPy array of shape (k,)
        The sorted labels of `a`, without missing and ignored ones.
    jaccard : float64 array of shape (..., k)
        Of the items in a cluster or in its best match, the share that are in both.
    precision : float64 array of shape (..., k)
        The share of the match's items that are in the cluster.
    recall : float64 array of shape (..., k)
        The share of the cluster's items that are in the match.

    Examples
    --------
    >>> gpucari.cluster_agreement([0, 0, 1, 1], [5, 5, 5, 5]).precision
    array([0.5, 0.5])
    """

    labels: Any
    jaccard: Any
    precision: Any
    recall: Any


@shares_parameters
def cluster_agreement(
    a: PartitionLike, b: PartitionLike, *, drop_missing: bool = False, ignore: Ignored = None
) -> ClusterAgreementResult:
    """Measure how well each cluster of `a` is found again in `b`.

    A cluster's best match is the cluster of `b` with the largest Jaccard index, as in Hennig's
    clusterboot. A tie goes to the one that shares more items. Clusters may have the same match.

    Parameters
    ----------
    a : partition of shape (n,)
        The clusters to report on.
    b : partitions of shape (..., n)
        One, or any batch.
    {dropping}

    Returns
    -------
    ClusterAgreementResult
        With `labels`, and the `jaccard`, `precision` and `recall` of each one's best match.

    Examples
    --------
    >>> result = gpucari.cluster_agreement(["x", "x", "y", "y", "y", "y"], [0, 0, 1, 1, 1, 2])
    >>> result.labels.tolist(), result.jaccard.tolist()
    (['x', 'y'], [1.0, 0.75])
    """
    droppings = as_droppings(drop_missing, ignore)
    (first,), (second,) = comparable_axes(a, b, False, "cluster_agreement", droppings)
    if first.batch:
        raise ValueError(
            f"cluster_agreement takes one partition as a, not a batch of {first.batch}; "
            "the batch goes second"
        )
    batch = second.batch
    device = device_of((first, second))
    require_room("comparing a pair", (first.n,), _WORKING_BYTES, "take fewer items")
    labels, codes = sorted_codes(first)
    require_room("the result", (*batch, len(labels)), _CLUSTER_BYTES, "take a part of the batch")
    drops = bool(first.dropping)
    shares = np.empty((3, second.size, len(labels)))

    def work(chunk: slice) -> None:
        tables, _ = _tables_and_cells(codes, second.read_compact(batch, chunk)[0], drops)
        shares[:, chunk] = _best_matches(tables).reshape(3, len(tables.n), -1)[..., int(drops) :]

    with using(device):
        for_each_chunk(work, second.size, second.n, NUMPY, device)
        shaped = shares.reshape(3, *batch, len(labels))
        return ClusterAgreementResult(labels, *(placed(x, device) for x in shaped))


@shares_parameters
def item_agreement(
    a: PartitionLike, b: PartitionLike, *, drop_missing: bool = False, ignore: Ignored = None
) -> Any:
    """Measure for each item how alike its cluster in `a` and its cluster in `b` are.

    This is the element-centric similarity of Gates and others (2019): the number of items that
    are in both clusters, over the size of the larger. It is symmetric, and needs no matching.

    Parameters
    ----------
    {partitions}
    {dropping}

    Returns
    -------
    float64 array of the broadcast shape (..., n)
        Above 0, and 1 where the two clusters are the same. A dropped item gets NaN.

    Examples
    --------
    >>> gpucari.item_agreement(["x", "x", "y", "y", "y", "y"], [0, 0, 1, 1, 1, 2]).tolist()
    [1.0, 1.0, 0.75, 0.75, 0.75, 0.25]
    """
    droppings = as_droppings(drop_missing, ignore)
    (first,), (second,) = comparable_axes(a, b, False, "item_agreement", droppings)
    batch = batch_shape((first, second))
    device = device_of((first, second))
    n = max(first.n, second.n)  # an empty list has no number of items
    hint = "take a part of the batch, or fewer items"
    require_room("the result", (*batch, n), _FLOAT_BYTES, hint, besides=_WORKING_BYTES * n)
    similarities = np.empty((math.prod(batch), n))

    def work(chunk: slice) -> None:
        x, y = (stack.read_compact(batch, chunk)[0] for stack in (first, second))
        tables, cell_of_item = _tables_and_cells(x, y, bool(first.dropping))
        larger = np.maximum(tables.sizes_a[tables.rows], tables.sizes_b[tables.columns])
        similarities[chunk] = _shares(tables.counts, larger)[cell_of_item]

    with using(device):
        for_each_chunk(work, len(similarities), n, NUMPY, device)
        return placed(similarities.reshape(*batch, n), device)


def _tables_and_cells(a: np.ndarray, b: np.ndarray, drops: bool) -> tuple[Tables, np.ndarray]:
    """Return the tables of two blocks of codes, and each item's position among their cells.

    With `drops`, the cells of the code 0 stay, so that every item has one, but they count nothing.
    """
    require_room_to_count(a, b, 0, _WORKING_BYTES_IF_DISTINCT)
    pairs = max(len(a), len(b))
    k = int(a.max()) + 1
    l = int(b.max()) + 1
    numbers = (np.arange(pairs)[:, None] * k + a) * l + b
    (places,), (occupied,) = compact_codes(numbers.reshape(1, -1))
    cells = np.empty(occupied, np.int64)
    cells[places] = numbers.ravel()
    counts = np.bincount(places)
    if drops:
        counts[(cells // l % k == 0) | (cells % l == 0)] = 0
    return tables_from_cells((pairs, k, l), cells, counts), places.reshape(numbers.shape)


def in_best_match(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Tell whether `b` puts each item in the best match of its cluster in `a`, as 1 or 0.

    Both are blocks of codes, in which 0 marks a dropped item, and that gets NaN. If several matches
    are equally good, they share the 1, so that the clusters' names cannot show.
    """
    tables, cell_of_item = _tables_and_cells(a, b, drops=True)
    is_best = _is_best_match(tables)
    credit = is_best / np.bincount(tables.rows, is_best)[tables.rows]
    return np.where(tables.counts > 0, credit, np.nan)[cell_of_item]


def _is_best_match(tables: Tables) -> np.ndarray:
    """Tell which cells have the largest Jaccard index of their row, and of those the most items.

    Cells that tie on both also have the same sizes, so any of them gives the same shares.
    """
    shared = tables.counts
    rows = tables.rows
    unions = tables.sizes_a[rows] + tables.sizes_b[tables.columns] - shared
    jaccard = shared / np.maximum(unions, 1)
    order = np.lexsort((shared, jaccard, rows))
    last_of_row = order[np.append(rows[1:] != rows[:-1], True)]
    best = np.empty(len(tables.sizes_a), np.intp)
    best[rows[last_of_row]] = last_of_row
    return (jaccard == jaccard[best[rows]]) & (shared == shared[best[rows]])


def _best_matches(tables: Tables) -> np.ndarray:
    """Return the Jaccard index, precision and recall of the best cell in each row of the tables."""
    shared = tables.counts
    rows = tables.rows
    size_a, size_b = tables.sizes_a[rows], tables.sizes_b[tables.columns]
    best = np.flatnonzero(_is_best_match(tables))
    matches = np.full((3, len(tables.sizes_a)), np.nan)
    for match, sizes in zip(matches, (size_a + size_b - shared, size_b, size_a), strict=True):
        match[rows[best]] = _shares(shared[best], sizes[best])
    return matches


def _shares(counts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Divide the cells' counts by sizes. A cell of dropped items gets NaN."""
    return np.divide(counts, sizes, out=np.full(len(counts), np.nan), where=counts > 0)
