"""Random partitions and co-partitions."""

from __future__ import annotations

import math
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from gpucari._backends.recipes import INDEPENDENT, PERTURB, Recipe, new_keys
from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.counts import as_dense
from gpucari._inputs.lazy import LazyLabels, Selection
from gpucari._inputs.scalars import as_count, per_axis
from gpucari._record import MAX_ITEMS
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_batch, as_item_count, as_starts, as_weights, like_start
from gpucari.simulate._sampling import draw_labels, redraw
from gpucari.simulate._walk import Walk
from gpucari.typing import (
    CoPartitionLike,
    PartitionLike,
    Seed,
    Shape,
    TableLike,
    _Communities,
    _Fitted,
    _HostArray,
)

_ITEM_BYTES = 32  # to choose and redraw the items of the copy in hand
_COPY_BYTES = 16  # for each copy, its share and its number of redrawn items
_Plain: TypeAlias = _HostArray | _Fitted | _Communities | list[Any] | range  # and no co-partition


@overload
def random_walk(
    start: _Plain,
    n_steps: int,
    *,
    axes: str = ...,
    rng: Seed = ...,
    lazy: bool = ...,
) -> Any: ...
@overload
def random_walk(
    start: CoPartitionLike | PartitionLike,
    n_steps: int,
    *,
    axes: str = ...,
    rng: Seed = ...,
    lazy: bool = ...,
) -> CoPartition: ...
@shares_parameters
def random_walk(
    start: CoPartitionLike | PartitionLike,
    n_steps: int,
    *,
    axes: str = "both",
    rng: Seed = None,
    lazy: bool = False,
) -> Any:
    """Drift away from a co-partition, one label at a time.

    In a move, an item drawn uniformly gets a label drawn uniformly from those that `start` uses on
    its axis, possibly the one it has.

    Parameters
    ----------
    start : co-partition of shapes (I,) and (J,), or partition of shape (n,)
        The state before the first step. Its labels keep their names.
    n_steps : int
        The number of steps; 0 gives an empty batch.
    axes : {"both", "rows", "columns", "either"}, default "both"
        What moves at each step: a row and a column, one of them always, or one chosen by a coin.
    {rng}
    {lazy}

    Returns
    -------
    CoPartition of shapes (n_steps, I) and (n_steps, J), or array of shape (n_steps, n)
        The states after steps 1 to `n_steps`.

    Examples
    --------
    >>> start = gpucari.simulate.balanced((50, 40), 5)
    >>> walk = gpucari.simulate.random_walk(start, 1000, rng=0)
    >>> gpucari.cari(start, walk).shape
    (1000,)
    """
    walk = Walk(start, axes, rng)
    steps = as_count(n_steps, "n_steps", minimum=0)
    return walk.lazily(steps) if lazy else walk.advance(steps)


@overload
def perturb(
    start: _Plain,
    share: ArrayLike | tuple[ArrayLike, ArrayLike],
    size: Shape | None = ...,
    *,
    rng: Seed = ...,
    lazy: bool = ...,
) -> Any: ...
@overload
def perturb(
    start: CoPartitionLike | PartitionLike,
    share: ArrayLike | tuple[ArrayLike, ArrayLike],
    size: Shape | None = ...,
    *,
    rng: Seed = ...,
    lazy: bool = ...,
) -> CoPartition: ...
@shares_parameters
def perturb(
    start: CoPartitionLike | PartitionLike,
    share: ArrayLike | tuple[ArrayLike, ArrayLike],
    size: Shape | None = None,
    *,
    rng: Seed = None,
    lazy: bool = False,
) -> Any:
    """Redraw the labels of a share of the rows and of the columns.

    The items are chosen uniformly, their number rounded to the nearest. Each gets a label drawn
    uniformly from those that `start` uses on its axis, possibly the one it has.

    Parameters
    ----------
    start : co-partition of shapes (I,) and (J,), or partition of shape (n,)
        Its labels keep their names.
    share : float or array_like, or a tuple (for rows, for columns) of those
        In [0, 1]. An array gives each member of the batch its own share.
    size : int or tuple of int, optional
        The shape of the batch; by default that of `share`.
    {rng}
    {lazy}

    Returns
    -------
    CoPartition of shapes (*size, I) and (*size, J), or array of shape (*size, n)
        Copies of `start`: exact ones for a share of 0, and independent of it for 1.

    Examples
    --------
    >>> start = gpucari.simulate.balanced((500, 400), 5)
    >>> gpucari.cari(start, gpucari.simulate.perturb(start, [0, 0.1, 1], rng=0)).round(1)
    array([1. , 0.7, 0. ])
    """
    starts = as_starts(start, "perturb")
    if isinstance(share, tuple) and len(starts) == 1:
        raise TypeError("share is a tuple (for rows, for columns), but start is a plain partition")
    shares = [
        as_dense(x, "share")
        for x in (per_axis(share, "share") if isinstance(share, tuple) else [share] * len(starts))
    ]
    if any((x > 1).any() for x in shares):
        raise ValueError("share must lie between 0 and 1")
    try:
        batch = np.broadcast_shapes(*(x.shape for x in shares)) if size is None else as_batch(size)
        spread = [np.broadcast_to(x, batch) for x in shares]
    except ValueError as error:
        raise ValueError(f"share does not fit the batch: {error}") from None
    rng = np.random.default_rng(rng)
    if not lazy:
        width = sum(len(codes) * names.itemsize for names, codes in starts)
        working = _ITEM_BYTES * max(len(codes) for _, codes in starts) + _COPY_BYTES * math.prod(
            batch
        )
        require_room("the batch", (*batch, width), 1, "pass lazy=True", besides=working)
    axes: list[Any] = []
    for (names, codes), axis_share, each in zip(starts, shares, spread, strict=True):
        if lazy:
            recipe = Recipe(PERTURB, new_keys(rng, 1)[0], len(codes), len(names), codes)
            axes.append(LazyLabels(recipe, Selection.of(batch), names, (axis_share.copy(), batch)))
        else:
            axes.append(redraw(names, codes, each, rng))
    return like_start(axes)


@shares_parameters
def random_partitions(
    shape: Shape,
    n_clusters: Shape,
    size: Shape | None = None,
    *,
    proportions: TableLike | None = None,
    rng: Seed = None,
    lazy: bool = False,
) -> Any:
    """Draw every label independently.

    Parameters
    ----------
    shape : int or (I, J)
        The number of items, for plain partitions, or of rows and columns, for co-partitions.
    n_clusters : int, or (H, L) for co-partitions
        The labels to draw from. By chance a partition may lack some.
    size : int or tuple of int, optional
        The shape of the batch; by default there is one partition.
    proportions : array_like, shape (n_clusters,), or a pair of those for co-partitions, optional
        The clusters' weights, which need not sum to 1; by default equal.
    {rng}
    {lazy}

    Returns
    -------
    array of shape (*size, n), or CoPartition of shapes (*size, I) and (*size, J)
        Labels from 0.

    Examples
    --------
    >>> gpucari.simulate.random_partitions((30, 20), (3, 2), 100, rng=0).rows.shape
    (100, 30)
    >>> gpucari.simulate.random_partitions(5, 3, proportions=[0, 0, 1])
    array([2, 2, 2, 2, 2], dtype=uint8)
    """
    rng = np.random.default_rng(rng)
    batch = () if size is None else as_batch(size)
    if np.ndim(shape) == 0:
        k = as_count(n_clusters, "n_clusters")
        weights = None if proportions is None else as_weights(proportions, k, "proportions")
        n = as_item_count(shape, "shape")
        if not lazy:
            return draw_labels((*batch, n), k, weights, rng)
        if k > MAX_ITEMS:
            raise ValueError(f"a lazy batch has at most {MAX_ITEMS:,} clusters, not {k:,}")
        recipe = Recipe(INDEPENDENT, new_keys(rng, 1)[0], n, k, thresholds=_thresholds(weights))
        return LazyLabels(recipe, Selection.of(batch))
    both = (None, None) if proportions is None else per_axis(proportions, "proportions")
    items = [as_item_count(n, "shape") for n in per_axis(shape, "shape")]
    if not lazy:
        require_room("the batch", (*batch, sum(items)), 1, "pass lazy=True")
    axes = zip(items, per_axis(n_clusters, "n_clusters"), both, strict=True)
    return CoPartition(
        *(random_partitions(n, k, size, proportions=p, rng=rng, lazy=lazy) for n, k, p in axes)
    )


def _thresholds(weights: np.ndarray | None) -> np.ndarray | None:
    if weights is None:
        return None
    sums = (weights / weights.max()).cumsum()
    return (sums[:-1] / sums[-1] * 2.0**63).astype(np.uint64)
