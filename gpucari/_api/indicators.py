"""Partitions from the indicator matrices of scikit-learn's biclustering."""

from typing import Any

import numpy as np

from gpucari._inputs.copartitions import CoPartition
from gpucari._inputs.indicators import labels_of_indicators
from gpucari.typing import TableLike


def from_indicators(rows: TableLike, columns: TableLike | None = None) -> Any:
    """Turn matrices that say which items are in each cluster into labels.

    These are what ``make_biclusters``, ``make_checkerboard`` and a fitted estimator's
    ``biclusters_`` give. Items that are in the same set of clusters share a label, so the repeated
    rows of a checkerboard do no harm, and the items that are in none form one cluster.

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
    labels = labels_of_indicators(rows, "rows")
    return (
        labels if columns is None else CoPartition(labels, labels_of_indicators(columns, "columns"))
    )
