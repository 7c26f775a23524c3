"""Other ways to write a partition: indicator matrices, and lists of each cluster's members."""

import contextlib
import math
from typing import Any

import numpy as np

from gpucari._inputs.counts import as_dense, refuse_entries
from gpucari._inputs.table_forms import is_sparse
from gpucari._support.arrays import Array, label_dtype, on_device, to_host
from gpucari._support.warning import warn

# The items and rows that are looked at first, which rules out nearly every real batch.
_FIRST_LOOK = 64
_OVERLAP_WARNING = (
    "the clusters overlap, so each combination of them becomes a cluster of its own; to compare "
    "sets of biclusters, use sklearn.metrics.consensus_score"
)


def warn_of_other_forms(array: Array, name: str) -> None:
    """Warn of a batch that looks like one partition in another form."""
    if message := other_form(array, name):
        warn(message)


def other_form(array: Array, name: str) -> str:
    """Return that warning, or "" if the array does not look so."""
    if array.ndim != 2 or min(array.shape) < 2 or array.dtype.kind not in "biufSUO":
        return ""
    # Looking at a batch on a GPU means waiting for it. So there only booleans are looked at, and
    # matrices with as few columns as a one-hot matrix has.
    if on_device(array) and array.dtype != bool and array.shape[1] > _FIRST_LOOK:
        return ""
    corner = np.asarray(to_host(array[:_FIRST_LOOK, :_FIRST_LOOK]))
    if _lists_members(corner, array):
        return (
            f"no value in {name} repeats, so it looks like lists of members, and is scored as a "
            f"batch of {len(array)} trivial partitions; write gpucari.from_members({name})"
        )
    is_binary = array.dtype.kind in "biuf" and set(corner[0].tolist()) <= {0, 1}
    if not (is_binary and ((corner == 0) | (corner == 1)).all()):
        return ""
    # Small matrices of 0 and 1 have these patterns by chance.
    if len(array) >= max(6, 2 * array.shape[1]) and _has_one_in_each_row(array):
        instead = f"{name}.argmax(axis=1)"
    elif (len(array) > 2 or array.shape[1] > 12) and _splits_items(array):
        instead = f"gpucari.from_indicators({name})"
    else:
        return ""
    return (
        f"{name} looks like an indicator matrix, and is scored as a batch of {len(array)} "
        f"two-cluster partitions; for one partition, write {instead}"
    )


def _lists_members(corner: np.ndarray, array: Array) -> bool:
    with contextlib.suppress(TypeError):  # what cannot be hashed is refused later
        first = corner[0].tolist()
        if len(set(first)) < len(first) or not all(isinstance(x, str | int) for x in first):
            return False
        few = len(set(corner.ravel().tolist())) == corner.size
        return few and len(set(np.ravel(to_host(array)).tolist())) == math.prod(array.shape)
    return False


def _has_one_in_each_row(array: Array) -> bool:
    parts = (np.asarray(to_host(part)) for part in (array[:_FIRST_LOOK], array))
    return all(((x != 0).sum(axis=1) == 1).all() and x.max() == 1 and x.min() == 0 for x in parts)


def _splits_items(array: Array) -> bool:
    """Tell whether the distinct rows split the items, as the indicators of clusters do."""
    counts = np.asarray(to_host(array[:, :_FIRST_LOOK]) != 0).sum(axis=0)
    if not (counts[0] and (counts == counts[0]).all() and 2 * counts[0] <= len(array)):
        return False
    rows = np.unique(np.packbits(np.asarray(to_host(array)) != 0, axis=1), axis=0)
    covered = np.bitwise_count(np.bitwise_or.reduce(rows)).sum()
    # Partitions that each have one cluster, named 0 or 1, split nothing.
    sizes = np.bitwise_count(rows).sum(axis=1)
    return bool(sizes.max() < sizes.sum() == covered == array.shape[1])


def labels_of_indicators(**matrices: Any) -> tuple[list[np.ndarray], str]:
    """Return the labels of each named matrix, and a warning if clusters overlap, or else ""."""
    members = [_as_members(matrix, name) for name, matrix in matrices.items()]
    labels = [_labels_of_members(x) for x in members]
    return labels, _OVERLAP_WARNING if any(map(_overlap, members)) else ""


def _as_members(matrix: Any, name: str) -> np.ndarray:
    array = as_dense(matrix.toarray() if is_sparse(matrix) else matrix, name)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must have shape (clusters, items), not {array.shape}")
    refuse_entries(array, name, (array != 0) & (array != 1), "an indicator is True or False")
    return array != 0


def _overlap(members: np.ndarray) -> bool:
    """Tell whether an item is in two different clusters. A checkerboard only repeats clusters."""
    distinct = {np.packbits(row).tobytes(): np.count_nonzero(row) for row in members}
    return bool(sum(distinct.values()) > np.count_nonzero(members.any(axis=0)))


def _labels_of_members(members: np.ndarray) -> np.ndarray:
    """Give the same label to the items that are in the same clusters."""
    patterns = np.ascontiguousarray(np.packbits(~members, axis=0).T)
    distinct, labels = np.unique(
        patterns.view(f"V{patterns.shape[1]}").ravel(), return_inverse=True
    )
    return labels.astype(label_dtype(len(distinct)))
