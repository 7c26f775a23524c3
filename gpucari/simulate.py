"""Simulated co-partitions and tables of counts.

Random functions take ``rng``: a seed or a ``numpy.random.Generator``. Labels come in the smallest
dtype that holds them.
"""

from typing import Any

import numpy as np

from gpucari._arguments import as_count, per_axis
from gpucari._arrays import label_dtype
from gpucari._counts import as_dense
from gpucari._docstrings import shares_parameters
from gpucari._inputs import CoPartition
from gpucari._limits import require_room
from gpucari._named_labels import narrowed, one_copartition
from gpucari._sampling import draw_labels, draw_poisson_cells, redraw
from gpucari._summary import MAX_ITEMS
from gpucari._walk import Walk

__all__ = ["balanced", "from_sizes", "perturb", "poisson_lbm", "random_partitions", "random_walk"]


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


@shares_parameters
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
def perturb(start: Any, share: Any, size: Any = None, *, rng: Any = None) -> CoPartition:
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
        batch = np.broadcast_shapes(*(x.shape for x in shares)) if size is None else _batch(size)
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
    shape: Any, n_clusters: Any, size: Any = None, *, proportions: Any = None, rng: Any = None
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
    rng, batch = np.random.default_rng(rng), () if size is None else _batch(size)
    if np.ndim(shape) == 0:
        k = as_count(n_clusters, "n_clusters")
        weights = None if proportions is None else _weights(proportions, k, "proportions")
        return draw_labels((*batch, _item_count(shape, "shape")), k, weights, rng)
    both = (None, None) if proportions is None else per_axis(proportions, "proportions")
    axes = zip(per_axis(shape, "shape"), per_axis(n_clusters, "n_clusters"), both, strict=True)
    return CoPartition(*(random_partitions(n, k, size, proportions=p, rng=rng) for n, k, p in axes))


@shares_parameters
def poisson_lbm(
    shape: tuple[int, int],
    gamma: Any,
    *,
    proportions: Any = None,
    row_effects: Any = None,
    column_effects: Any = None,
    sparse: bool = False,
    rng: Any = None,
) -> tuple[Any, CoPartition]:
    """Draw a table of counts from the Poisson latent block model.

    Labels z and w are drawn independently, and then each count from a Poisson distribution with
    mean ``row_effects[i] * column_effects[j] * gamma[z[i], w[j]]``.

    Parameters
    ----------
    shape : (I, J)
        The numbers of rows and columns.
    gamma : array_like, shape (H, L)
        The blocks' effects, at least 0.
    proportions : (array_like, array_like), shapes (H,) and (L,), optional
        The weights of the row clusters and of the column clusters; by default equal.
    row_effects, column_effects : array_like, shapes (I,) and (J,), optional
        At least 0; by default 1.
    sparse : bool, default False
        Return a SciPy CSR array, in time and memory that follow the total count and not I J.
    {rng}

    Returns
    -------
    counts : int64 array, shape (I, J)
    truth : CoPartition

    Examples
    --------
    >>> counts, truth = gpucari.simulate.poisson_lbm((300, 200), [[3, 1], [1, 3]], rng=0)
    >>> gpucari.association.delta(counts, truth).round(1)
    array([[1.5, 0.5],
           [0.5, 1.5]])
    """
    rng, effects = np.random.default_rng(rng), as_dense(gamma, "gamma").astype(float)
    if effects.ndim != 2 or not effects.size:
        raise ValueError(f"gamma must have shape (H, L), not {effects.shape}")
    z, w = random_partitions(
        per_axis(shape, "shape"), effects.shape, proportions=proportions, rng=rng
    )
    mu = np.ones(len(z)) if row_effects is None else _weights(row_effects, len(z), "row_effects")
    nu = (
        np.ones(len(w))
        if column_effects is None
        else _weights(column_effects, len(w), "column_effects")
    )
    if sparse:
        return draw_poisson_cells((z, w), (mu, nu), effects, rng), CoPartition(z, w)
    require_room("the table", (len(z), len(w)), 16, "pass sparse=True")
    return rng.poisson((effects[z] * mu[:, None])[:, w] * nu), CoPartition(z, w)


def _batch(size: Any) -> tuple[int, ...]:
    return tuple(as_count(n, "size", minimum=0) for n in (size if np.ndim(size) else [size]))


def _weights(values: Any, count: int, name: str) -> np.ndarray:
    weights = as_dense(values, name).astype(float)
    if weights.shape != (count,) or not weights.any():
        raise ValueError(f"{name} must be {count} numbers, not all 0; its shape is {weights.shape}")
    return weights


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
