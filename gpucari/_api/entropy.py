"""Indices of a single partition: its information about itself."""

from __future__ import annotations

from typing import Any

from gpucari._api.compare import score_axes
from gpucari._backends.loading import steps_down
from gpucari._indices.requests import as_request
from gpucari._inputs.arguments import is_copartition, self_comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.encoding import Droppings
from gpucari._inputs.item_axes import is_default, with_items_last
from gpucari._support.docstrings import shares_parameters
from gpucari.typing import BackendName, Ignored, PartitionLike, Scores


@steps_down
def _with_itself(
    a: Any, axis: Any, metric: str, caller: str, droppings: Droppings, backend: str | None
) -> Scores:
    if is_copartition(a):
        raise TypeError(f"{caller} takes plain partitions; pass the rows or the columns of a")
    if not is_default(axis):
        a, _ = with_items_last({"a": a}, axis)
    side = self_comparable_axes(a, "a", False, caller, (droppings[0], droppings[0]))
    return score_axes(side, side, as_request(metric), backend)[metric]


@shares_parameters
def entropy(
    a: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the entropy of the cluster sizes, in nats.

    Parameters
    ----------
    a : array_like, shape (..., n)
        Labels of any type.
    {axis}
    {dropping}
    {backend}

    Returns
    -------
    float for one partition, otherwise float64 array of the batch shape
        From 0, for a single cluster, to log n, for all singletons.

    Examples
    --------
    >>> gpucari.entropy([[0, 0, 0, 0], [0, 0, 1, 1]]).round(4)
    array([0.    , 0.6931])
    """
    return _with_itself(a, axis, "mi", "entropy", as_droppings(drop_missing, ignore), backend)


@shares_parameters
def adjusted_entropy(
    a: PartitionLike,
    *,
    pairwise: bool = False,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the entropy minus the part that chance explains, in nats.

    This is `delta_mi` of a partition with itself.

    Parameters
    ----------
    a : array_like, shape (..., n)
        Labels of any type.
    pairwise : bool, default False
        Adjust for one random swap of two labels, as `pami` does, and not for a full shuffle.
    {axis}
    {dropping}
    {backend}

    Returns
    -------
    float for one partition, otherwise float64 array of the batch shape
        From 0 to the entropy: 0 for a single cluster, and also for all singletons.

    Examples
    --------
    >>> gpucari.adjusted_entropy([[0, 1, 2, 3], [0, 0, 1, 1]]).round(4)
    array([0.    , 0.4621])
    """
    return _with_itself(
        a,
        axis,
        "pami" if pairwise else "delta_mi",
        "adjusted_entropy",
        as_droppings(drop_missing, ignore),
        backend,
    )
