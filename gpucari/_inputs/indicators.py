"""Matrices with a row for each cluster, which say whether each item is in it."""

from typing import Any

import numpy as np

from gpucari._inputs.counts import as_dense, is_sparse, refuse_entries
from gpucari._support.arrays import Array, label_dtype, to_host
from gpucari._support.warning import warn

_FIRST_LOOK = 64  # items


def warn_of_indicators(array: Array, name: str) -> None:
    """Warn of a boolean batch whose distinct rows split the items, as a cluster's indicators do."""
    if array.dtype.kind != "b" or array.ndim != 2 or len(array) < 3 or not array.shape[1]:
        return
    counts = to_host(array[:, :_FIRST_LOOK]).sum(axis=0)
    if counts[0] and (counts == counts[0]).all() and 2 * counts[0] <= len(array):
        rows = np.unique(np.packbits(np.asarray(to_host(array)), axis=1), axis=0)
        covered = np.bitwise_count(np.bitwise_or.reduce(rows)).sum()
        if np.bitwise_count(rows).sum() == covered == array.shape[1]:
            warn(
                f"{name} looks like an indicator matrix, and is scored as a batch of {len(array)} "
                "two-cluster partitions; gpucari.from_indicators turns it into one partition"
            )


def labels_of_indicators(matrix: Any, name: str) -> np.ndarray:
    """Give the same label to the items that are in the same clusters."""
    array = as_dense(matrix.toarray() if is_sparse(matrix) else matrix, name)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must have shape (clusters, items), not {array.shape}")
    refuse_entries(array, name, (array != 0) & (array != 1), "an indicator is True or False")
    patterns = np.ascontiguousarray(np.packbits(array == 0, axis=0).T)
    distinct, labels = np.unique(
        patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True
    )
    return labels.astype(label_dtype(len(distinct)))
