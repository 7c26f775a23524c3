"""The two general calls: check the arguments, and score them now or hand them to Dask."""

from collections.abc import Iterable
from typing import Any

from gpucari._backends import select
from gpucari._docstrings import shares_parameters
from gpucari._inputs import as_axes, check_same_items, comparable_axes
from gpucari._lazy import is_lazy, lazy_pairwise, lazy_score
from gpucari._pairwise import pairwise_stacks
from gpucari._request import as_request, one_metric
from gpucari._scoring import score_stacks


@shares_parameters
def score(
    a: Any,
    b: Any,
    metrics: str | Iterable[str] = ("cari", "enmi"),
    *,
    average_method: str = "arithmetic",
    backend: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Compute several indices of agreement in one pass over the labels.

    Parameters
    ----------
    a, b : co-partitions or partitions
        The metrics say which. A partition is array-like, of shape (..., n), with labels of any
        type. A co-partition is a tuple ``(rows, columns)`` of shapes (..., I) and (..., J), a
        fitted biclustering estimator, or a list of those. Leading axes broadcast.
    metrics : str or iterable of str, default ("cari", "enmi")
        Names of the index functions, all of one kind. ``row_<name>`` and ``column_<name>`` apply
        an index of plain partitions to one axis of co-partitions.
    {average_method}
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
    request = as_request(metrics, average_method)
    if is_lazy(a, b):
        return lazy_score(a, b, request, average_method, backend)
    first, second = comparable_axes(a, b, request.copartition, request.asker)
    return score_stacks(first, second, request, select(backend), progress)


@shares_parameters
def pairwise(
    a: Any,
    b: Any = None,
    metric: str = "cari",
    *,
    average_method: str = "arithmetic",
    backend: str | None = None,
    progress: bool = False,
    out: Any = None,
) -> Any:
    """Score every member of one batch against every member of another, or of itself.

    Parameters
    ----------
    a, b : batches of co-partitions or of partitions
        The metric says which; see `score`. Without `b`, `a` is compared with itself, and for a
        symmetric metric only half the square is computed.
    metric : str, default "cari"
        Any one name that `score` takes.
    {average_method}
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
    request = one_metric(metric, average_method)
    if is_lazy(a, b):
        if out is not None:
            raise ValueError("out does not go with Dask arrays; call store(out) on the result")
        return lazy_pairwise(a, a if b is None else b, request, average_method, backend)
    if b is None:
        first = second = as_axes(a, "a", request.copartition, request.asker)
        for stack in first:
            check_same_items(stack, stack)
    else:
        first, second = comparable_axes(a, b, request.copartition, request.asker)
    return pairwise_stacks(first, second, request, select(backend), progress, out)
