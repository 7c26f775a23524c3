"""Partitions from indicator matrices, and from lists of members."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpucari._inputs.arguments import CoPartition
from gpucari._inputs.indicators import labels_of_indicators
from gpucari._support.arrays import label_dtype
from gpucari._support.warning import warn
from gpucari.typing import TableLike


def from_indicators(rows: TableLike, columns: TableLike | None = None) -> Any:
    """Turn matrices that say which items are in each cluster into labels.

    These are what ``make_biclusters``, ``make_checkerboard`` and a fitted estimator's
    ``biclusters_`` give. Items that are in the same set of clusters share a label, so the repeated
    rows of a checkerboard do no harm, and the items that are in none form one cluster. Clusters
    that share only some of their items get a warning. The result forgets which rows go with which
    columns, so compare sets of biclusters with scikit-learn's ``consensus_score``.

    Parameters
    ----------
    rows : array_like of bool, shape (clusters, I)
        Or a tuple of both matrices.
    columns : array_like of bool, shape (clusters, J), optional

    Returns
    -------
    array of shape (I,), or with `columns` a CoPartition
        Labels from 0, in the order of the first cluster that holds each item.

    Examples
    --------
    >>> gpucari.from_indicators([[True, True, False, False], [False, False, False, True]])
    array([0, 0, 2, 1], dtype=uint8)
    """
    if columns is None and isinstance(rows, tuple) and len(rows) == 2 and np.ndim(rows[0]) == 2:
        rows, columns = rows
    matrices = {"rows": rows} if columns is None else {"rows": rows, "columns": columns}
    labels, warning = labels_of_indicators(**matrices)
    if warning:
        warn(warning)
    return labels[0] if columns is None else CoPartition(*labels)


def from_members(
    clusters: Iterable[Iterable[Any]] | Mapping[Any, Iterable[Any]],
    items: Iterable[Any] | None = None,
) -> np.ndarray:
    """Turn the lists of each cluster's members into labels.

    Parameters
    ----------
    clusters : iterable of iterables, or dict of them
        For example NetworkX's communities. No item may be in two.
    items : iterable, length n, optional
        The items to label, in order; by default the sorted members. Give it when partitions of
        different members are to be compared. Members that it lacks are left out.

    Returns
    -------
    array of shape (n,)
        The position of each item's cluster, from 0. An item that is in none is masked.

    Examples
    --------
    >>> gpucari.from_members([["b", "d"], ["a", "c", "e"]])
    array([1, 0, 1, 0, 1], dtype=uint8)
    """
    cluster_of: dict[Any, int] = {}
    groups = list(clusters.values() if isinstance(clusters, Mapping) else clusters)
    for number, members in enumerate(groups):
        if isinstance(members, str | bytes) or not np.iterable(members):
            raise TypeError(f"cluster {number} must be a list or set of members, not {members!r}")
        for member in members:
            if cluster_of.setdefault(member, number) != number:
                raise ValueError(f"{member!r} is in clusters {cluster_of[member]} and {number}")
    if items is None:
        try:
            items = sorted(cluster_of)
        except TypeError:
            raise TypeError("the members cannot be sorted; give their order as items") from None
    labels = np.array([cluster_of.get(item, -1) for item in items], np.intp)
    if not (labels >= 0).any():
        raise ValueError("no item is a member of any cluster")
    compact = labels.astype(label_dtype(len(groups)))
    return np.ma.array(compact, mask=labels < 0) if labels.min() < 0 else compact
