"""The two general calls: check the arguments, and score them now or hand them to Dask."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from gpucari._api.plans import key_of, plans, remember
from gpucari._backends.loading import steps_down
from gpucari._engine.all_pairs import pairwise_stacks
from gpucari._engine.batches import score_stacks
from gpucari._engine.dask import dask_pairwise, dask_score, has_dask
from gpucari._engine.placement import backend_for
from gpucari._indices.requests import Request, as_request, one_metric
from gpucari._inputs.arguments import comparable_axes, default_metrics, self_comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.encoding import Droppings
from gpucari._inputs.item_axes import is_default, with_items_last
from gpucari._inputs.stacks import Axes
from gpucari._inputs.weights import as_weights
from gpucari._support.docstrings import shares_parameters
from gpucari.typing import (
    AverageMethod,
    BackendName,
    CoPartitionLike,
    FloatArray,
    Ignored,
    Metrics,
    PartitionLike,
    Scores,
    TableLike,
)


@shares_parameters
def score(
    a: PartitionLike | CoPartitionLike,
    b: PartitionLike | CoPartitionLike,
    metrics: Metrics | None = None,
    *,
    average_method: AverageMethod = "arithmetic",
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> dict[str, Scores]:
    """Compute several indices of agreement in one pass over the labels.

    Parameters
    ----------
    a, b : co-partitions or partitions
        The metrics say which. A partition is array-like, of shape (..., n), with labels of any
        type. A co-partition is a tuple ``(rows, columns)`` of shapes (..., I) and (..., J), a
        fitted biclustering estimator, or a list of those. Leading axes broadcast.
    metrics : str or iterable of str, optional
        By default ``("cari", "enmi")`` for co-partitions, and ``("ari", "nmi")`` for partitions.
        Names of the index functions, all of one kind. ``row_<name>`` and ``column_<name>`` apply
        an index of plain partitions to one axis of co-partitions. If all are of the same axis,
        one side may be plain partitions, such as known classes. ``items`` counts the items that
        each pair kept, and ``clusters`` the clusters of `b` that hold any of them.
    {average_method}
    {axis}
    {dropping}
    {weights}
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    dict
        For each metric, a float for one pair, and otherwise a float64 array of the broadcast
        batch shape, empty for an empty batch. CuPy input gives CuPy arrays, and Dask input lazy
        Dask arrays. Each index's function gives its range and limit cases.

    Raises
    ------
    ValueError, TypeError
        If the input is not a valid comparison. The message names the argument and the cause.

    Examples
    --------
    >>> reference = ([0, 0, 1, 1], [0, 1, 1])
    >>> runs = ([[1, 1, 0, 0], [0, 1, 0, 1]], [5, 7, 7])
    >>> gpucari.score(reference, runs, ["enmi", "row_ari"])
    {'enmi': array([2., 1.]), 'row_ari': array([ 1. , -0.5])}
    """
    metrics = default_metrics(a, b) if metrics is None else metrics
    if not is_default(axis):
        a, b, weights = with_items_last({"a": a, "b": b}, axis, weights)
    plain = drop_missing is False and ignore is None and weights is None and not progress
    key = key_of(a, b, metrics, average_method) if plain else None
    if (plan := plans.get(key)) is not None and (scores := plan.run(a, b, backend)):
        return scores
    request = as_request(metrics, average_method)
    droppings = as_droppings(drop_missing, ignore)
    return _check_and_score(a, b, request, droppings, weights, key, backend, progress)


# Each attempt makes its own stacks, because a stack may keep labels on a GPU that has failed.
@steps_down
def _check_and_score(
    a: Any,
    b: Any,
    request: Request,
    droppings: Droppings,
    weights: Any,
    key: Hashable,
    backend: str | None,
    progress: bool,
) -> dict[str, Scores]:
    sides = comparable_axes(a, b, request.copartition, request.caller, droppings, request.needs)
    if key is not None:
        remember(key, *sides, request)
    return score_axes(*sides, _weighted(request, weights, *sides), backend, progress)


def _weighted(request: Request, weights: Any, a: Axes, b: Axes) -> Request:
    if weights is None:
        return request
    return request.with_weights(as_weights(weights, a, b, request.needs))


def score_axes(
    a: Axes, b: Axes, request: Request, backend: str | None, progress: bool = False
) -> dict[str, Scores]:
    """Score checked stacks now, or hand them to Dask."""
    if has_dask(a + b):
        return dask_score(a, b, request, backend)
    return score_stacks(a, b, request, backend_for(backend, a, b, request), progress)


@shares_parameters
@steps_down
def pairwise(
    a: PartitionLike | CoPartitionLike,
    b: PartitionLike | CoPartitionLike | None = None,
    metric: str | None = None,
    *,
    average_method: AverageMethod = "arithmetic",
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
    progress: bool = False,
    out: TableLike | None = None,
) -> FloatArray:
    """Score every member of one batch against every member of another, or of itself.

    Parameters
    ----------
    a, b : batches of co-partitions or of partitions
        The metric says which; see `score`. Without `b`, `a` is compared with itself, and for a
        symmetric metric only half the square is computed.
    {metric}
    {average_method}
    {dropping}
    {weights}
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.
    out : float array, optional
        Where to write the result, such as a memory map for one that is larger than memory.

    Returns
    -------
    float64 array, shape (len(a), len(b))
        Entry ``[i, j]`` is what `score` gives for ``a[i]`` and ``b[j]``. In general the shape is
        that of `a`'s batch followed by that of `b`'s. CuPy input gives a CuPy array, and Dask
        input a lazy one.

    Examples
    --------
    >>> gpucari.pairwise([[0, 0, 1, 1], [1, 1, 0, 0], [0, 1, 0, 1]], metric="ari")
    array([[ 1. ,  1. , -0.5],
           [ 1. ,  1. , -0.5],
           [-0.5, -0.5,  1. ]])
    """
    if isinstance(b, str):
        raise TypeError(f"b must be a batch or None; write metric={b!r}")
    request = one_metric(default_metrics(a, b)[0] if metric is None else metric, average_method)
    droppings = as_droppings(drop_missing, ignore)
    if b is None and droppings[0] == droppings[1]:
        first = second = self_comparable_axes(
            a, "a", request.copartition, request.caller, droppings
        )
    else:
        other = a if b is None else b
        first, second = comparable_axes(
            a, other, request.copartition, request.caller, droppings, request.needs
        )
    request = _weighted(request, weights, first, second)
    if not has_dask(first + second):
        return pairwise_stacks(
            first,
            second,
            request,
            backend_for(backend, first, second, request, True),
            progress,
            out,
        )
    if out is not None:
        raise ValueError("out does not go with Dask arrays; call store(out) on the result")
    return dask_pairwise(first, second, request, backend)
