"""Co-partitions into consecutive clusters."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.scalars import as_count, per_axis
from gpucari._support.arrays import label_dtype
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_item_count
from gpucari.typing import TableLike


def balanced(shape: tuple[int, int], n_clusters: int | tuple[int, int]) -> CoPartition:
    """Return the co-partition into consecutive clusters whose sizes differ by at most 1.

    Parameters
    ----------
    shape : (I, J)
        The numbers of rows and columns.
    n_clusters : int or (H, L)
        The numbers of row and column clusters, from 1 to I and to J.

    Returns
    -------
    CoPartition
        Labels from 0, of shapes (I,) and (J,). The larger clusters come first.

    Examples
    --------
    >>> gpucari.simulate.balanced((5, 3), (2, 3))
    CoPartition(rows=array([0, 0, 0, 1, 1], dtype=uint8), columns=array([0, 1, 2], dtype=uint8))
    """
    sizes = []
    for items, clusters, axis in zip(
        per_axis(shape, "shape"),
        per_axis(n_clusters, "n_clusters"),
        CoPartition._fields,
        strict=True,
    ):
        n = as_item_count(items, "shape")
        k = as_count(clusters, "n_clusters")
        if k > n:
            raise ValueError(f"n_clusters asks for {k} clusters of only {n} {axis}")
        require_room("the partition", (n,), label_dtype(k).itemsize, "use fewer", besides=64 * k)
        sizes.append(n // k + (np.arange(k) < n % k))
    return from_sizes(*sizes)


def from_sizes(row_sizes: TableLike, column_sizes: TableLike) -> CoPartition:
    """Return the co-partition into consecutive clusters of the given sizes.

    Parameters
    ----------
    row_sizes, column_sizes : sequence of int, lengths H and L
        Each at least 1.

    Returns
    -------
    CoPartition
        Labels from 0, of shapes (sum(row_sizes),) and (sum(column_sizes),).

    Examples
    --------
    >>> gpucari.simulate.from_sizes([1, 3], [2, 1]).rows
    array([0, 1, 1, 1], dtype=uint8)
    """
    return CoPartition(_runs(row_sizes, "row_sizes"), _runs(column_sizes, "column_sizes"))


def _runs(sizes: Any, name: str) -> np.ndarray:
    if np.ndim(sizes) != 1 or len(sizes) == 0:
        raise ValueError(f"{name} must be a list of one or more cluster sizes")
    counts = [as_count(size, f"each of {name}") for size in sizes]
    dtype = label_dtype(len(counts))
    require_room("the partition", (as_item_count(sum(counts), name),), dtype.itemsize, "use fewer")
    return np.repeat(np.arange(len(counts), dtype=dtype), counts)
