"""Simulated co-partitions and tables of counts.

Random functions take ``rng``: a seed or a ``numpy.random.Generator``. Labels come in the smallest
dtype that holds them.
"""

from typing import Any

import numpy as np

from gpucari._arguments import as_count, per_axis
from gpucari._arrays import label_dtype
from gpucari._inputs import CoPartition
from gpucari._limits import require_room
from gpucari._summary import MAX_ITEMS
from gpucari._walk import Walk

__all__ = ["balanced", "from_sizes", "random_walk"]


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
        n, k = _item_count(items, "shape"), as_count(clusters, "n_clusters")
        if k > n:
            raise ValueError(f"n_clusters asks for {k} clusters of only {n} {axis}")
        sizes.append(n // k + (np.arange(k) < n % k))
    return from_sizes(*sizes)


def from_sizes(row_sizes: Any, column_sizes: Any) -> CoPartition:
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


def random_walk(start: Any, n_steps: int, *, axes: str = "both", rng: Any = None) -> CoPartition:
    """Drift away from a co-partition, one label at a time.

    In a move, an item drawn uniformly gets a label drawn uniformly from those that `start` uses on
    its axis, possibly the one it has.

    Parameters
    ----------
    start : co-partition, shapes (I,) and (J,)
        The state before the first step. Its labels keep their names.
    n_steps : int
        The number of steps; 0 gives an empty batch.
    axes : {"both", "rows", "columns", "either"}, default "both"
        What moves at each step: a row and a column, one of them always, or one chosen by a coin.
    rng : int or numpy.random.Generator, optional
        The source of randomness.

    Returns
    -------
    CoPartition
        The states after steps 1 to `n_steps`, of shapes (n_steps, I) and (n_steps, J).

    Examples
    --------
    >>> start = gpucari.simulate.balanced((50, 40), 5)
    >>> walk = gpucari.simulate.random_walk(start, 1000, rng=0)
    >>> gpucari.cari(start, walk).shape
    (1000,)
    """
    return Walk(start, axes, rng).advance(as_count(n_steps, "n_steps", minimum=0))


def _item_count(value: Any, name: str) -> int:
    n = as_count(value, name)
    if n > MAX_ITEMS:
        raise ValueError(f"{name} asks for {n:,} items on an axis; the limit is {MAX_ITEMS:,}")
    return n


def _runs(sizes: Any, name: str) -> np.ndarray:
    if np.ndim(sizes) != 1 or len(sizes) == 0:
        raise ValueError(f"{name} must be a list of one or more cluster sizes")
    counts = [as_count(size, f"each of {name}") for size in sizes]
    dtype = label_dtype(len(counts))
    require_room("the partition", (_item_count(sum(counts), name),), dtype.itemsize, "use fewer")
    return np.repeat(np.arange(len(counts), dtype=dtype), counts)
