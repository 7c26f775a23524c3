"""Renaming clusters after those of a reference."""

import itertools
from typing import Any

import numpy as np

from gpucari._backends.numpy.matching import best_matching
from gpucari._inputs.copartitions import CoPartition, as_axes, check_same_items, is_copartition
from gpucari._inputs.names import sorted_codes
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._support.arrays import Array, placed, using
from gpucari._support.limits import require_room
from gpucari.typing import CoPartitionLike, PartitionLike


def align(reference: PartitionLike | CoPartitionLike, b: PartitionLike | CoPartitionLike) -> Any:
    """Rename the clusters of `b` so that the most items have their label in `reference`.

    Parameters
    ----------
    reference, b : partitions of shape (..., n), or co-partitions
        Both of one kind. Leading axes broadcast. The axes of co-partitions are aligned separately.

    Returns
    -------
    array of the broadcast shape (..., n), or a CoPartition of two
        The clusters of `b` under the labels of `reference`. The share of items on which the two
        then differ is `misclassification`. If `b` has more clusters, the spare ones get new labels:
        the next integers, or ``"unmatched 1"`` and so on if the labels are not numbers.

    Examples
    --------
    >>> gpucari.align([1, 1, 1, 2, 2], [7, 7, 0, 5, 5])
    array([1, 1, 3, 2, 2])
    """
    copartition = is_copartition(reference)
    if copartition != is_copartition(b):
        raise TypeError("align takes two partitions or two co-partitions, not one of each")
    first = as_axes(reference, "reference", copartition, "align")
    second = as_axes(b, "b", copartition, "align")
    aligned = list(map(_align_axis, first, second))
    return CoPartition(*aligned) if copartition else aligned[0]


def _align_axis(reference: Stack, b: Stack) -> Array:
    check_same_items(reference, b)
    batch, device = batch_shape((reference, b)), device_of((reference, b))
    shape = (*batch, max(reference.n, b.n))
    require_room("the result", shape, 16, "align a part of the batch")
    (names, targets), (_, sources) = sorted_codes(reference), sorted_codes(b)
    codes = np.empty(shape, np.intp)
    if codes.size:
        targets = np.broadcast_to(targets.reshape(*reference.batch, -1), shape)
        sources = np.broadcast_to(sources.reshape(*b.batch, -1), shape)
        for pair in np.ndindex(batch):
            codes[pair] = _renamed(targets[pair], sources[pair], len(names))
    labels = _extended(names, int(codes.max(initial=-1)) + 1 - len(names))[codes]
    with using(device):
        return placed(labels, device if labels.dtype.kind in "biuf" else None)


def _renamed(target: np.ndarray, source: np.ndarray, first_new: int) -> np.ndarray:
    """Return the codes of `source` after matching. Spare clusters count on from `first_new`."""
    (offered, x), (clusters, y) = (np.unique(v, return_inverse=True) for v in (target, source))
    cells, counts = np.unique(x * len(clusters) + y, return_counts=True)
    rows, columns, _ = best_matching(counts, *np.divmod(cells, len(clusters)))
    renaming = np.full(len(clusters), -1)
    renaming[columns] = offered[rows]
    # A cluster that shares no item with any free label still takes one before a new label is made.
    unused = np.concatenate([np.delete(offered, rows), first_new + np.arange(len(clusters))])
    renaming[renaming < 0] = unused[: len(clusters) - len(columns)]
    return renaming[y]


def _extended(names: np.ndarray, count: int) -> np.ndarray:
    """Return sorted labels followed by `count` new ones."""
    if count <= 0:
        return names
    taken = names.tolist()
    known = set(taken)
    if names.dtype.kind not in "mM" and all(isinstance(name, int | float) for name in taken):
        whole = [*map(int, taken), *range(int(taken[-1]) + 1, int(taken[-1]) + 1 + count)]
        for dtype in (names.dtype, np.int64, np.uint64):
            if np.dtype(dtype).kind in "iu":
                limits = np.iinfo(dtype)
                if limits.min <= whole[0] and whole[-1] <= limits.max:
                    return np.array(whole, dtype)
        return np.array(whole, object)
    fresh = (name for i in itertools.count(1) if (name := f"unmatched {i}") not in known)
    new = np.array(list(itertools.islice(fresh, count)))
    return (
        np.concatenate([names, new])
        if names.dtype.kind == "U"
        else np.array([*names, *new], object)
    )
