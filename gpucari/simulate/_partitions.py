"""Random partitions and co-partitions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpucari._inputs.copartitions import CoPartition
from gpucari._inputs.counts import as_dense
from gpucari._inputs.names import narrowed, one_copartition
from gpucari._inputs.scalars import as_count, per_axis
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.simulate._arguments import as_batch, as_item_count, as_weights
from gpucari.simulate._sampling import draw_labels, redraw
from gpucari.simulate._walk import Walk
from gpucari.typing import CoPartitionLike, Seed, Shape, TableLike


@shares_parameters
def random_walk(
    start: CoPartitionLike, n_steps: int, *, axes: str = "both", rng: Seed = None
) -> CoPartition:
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
    {rng}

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


@shares_parameters
def perturb(
    start: CoPartitionLike,
    share: ArrayLike | tuple[ArrayLike, ArrayLike],
    size: Shape | None = None,
    *,
    rng: Seed = None,
) -> CoPartition:
    """Redraw the labels of a share of the rows and of the columns.

    The items are chosen uniformly, their number rounded to the nearest. Each gets a label drawn
    uniformly from those that `start` uses on its axis, possibly the one it has.

    Parameters
    ----------
    start : co-partition, shapes (I,) and (J,)
        Its labels keep their names.
    share : float or array_like, or a tuple (for rows, for columns) of those
        In [0, 1]. An array gives each member of the batch its own share.
    size : int or tuple of int, optional
        The shape of the batch; by default that of `share`.
    {rng}

    Returns
    -------
    CoPartition
        Of shapes (*size, I) and (*size, J).

    Examples
    --------
    >>> start = gpucari.simulate.balanced((500, 400), 5)
    >>> gpucari.cari(start, gpucari.simulate.perturb(start, [0, 0.1, 1], rng=0)).round(1)
    array([1. , 0.7, 0. ])
    """
    shares = [
        as_dense(x, "share")
        for x in (per_axis(share, "share") if isinstance(share, tuple) else [share] * 2)
    ]
    if any((x > 1).any() for x in shares):
        raise ValueError("share must lie between 0 and 1")
    try:
        batch = np.broadcast_shapes(*(x.shape for x in shares)) if size is None else as_batch(size)
        shares = [np.broadcast_to(x, batch) for x in shares]
    except ValueError as error:
        raise ValueError(f"share does not fit the batch: {error}") from None
    rng, axes = np.random.default_rng(rng), []
    for (names, codes), own in zip(one_copartition(start, "start", "perturb"), shares, strict=True):
        require_room(
            "the batch", (*batch, len(codes)), narrowed(names).itemsize, "draw it in parts"
        )
        axes.append(redraw(narrowed(names), codes, own, rng))
    return CoPartition(*axes)


@shares_parameters
def random_partitions(
    shape: Shape,
    n_clusters: Shape,
    size: Shape | None = None,
    *,
    proportions: TableLike | None = None,
    rng: Seed = None,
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
    rng, batch = np.random.default_rng(rng), () if size is None else as_batch(size)
    if np.ndim(shape) == 0:
        k = as_count(n_clusters, "n_clusters")
        weights = None if proportions is None else as_weights(proportions, k, "proportions")
        return draw_labels((*batch, as_item_count(shape, "shape")), k, weights, rng)
    both = (None, None) if proportions is None else per_axis(proportions, "proportions")
    axes = zip(per_axis(shape, "shape"), per_axis(n_clusters, "n_clusters"), both, strict=True)
    return CoPartition(*(random_partitions(n, k, size, proportions=p, rng=rng) for n, k, p in axes))
