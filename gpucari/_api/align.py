"""Renaming clusters after those of a reference."""

import itertools
import math
from typing import Any

import numpy as np

from gpucari._backends import select_for
from gpucari._engine.alignment import Alignment
from gpucari._inputs.copartitions import CoPartition, as_axes, check_same_items, is_copartition
from gpucari._inputs.names import sorted_stack
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._support.arrays import Array, label_dtype, to_host, using
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import BackendName, CoPartitionLike, PartitionLike


@shares_parameters
def align(
    reference: PartitionLike | CoPartitionLike,
    b: PartitionLike | CoPartitionLike,
    *,
    backend: BackendName | None = None,
) -> Any:
    """Rename the clusters of `b` so that the most items have their label in `reference`.

    Parameters
    ----------
    reference, b : partitions of shape (..., n), or co-partitions
        Both of one kind. Leading axes broadcast. The axes of co-partitions are aligned separately.
    {backend}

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
    aligned = [_align_axis(x, y, backend) for x, y in zip(first, second, strict=True)]
    return CoPartition(*aligned) if copartition else aligned[0]


def _align_axis(reference: Stack, b: Stack, backend_name: str | None) -> Array:
    check_same_items(reference, b)
    batch, device = batch_shape((reference, b)), device_of((reference, b))
    shape = (*batch, max(reference.n, b.n))
    require_room("the result", shape, 8, "align a part of the batch")
    backend = select_for(backend_name, math.prod(shape), device is not None)
    with using(device):
        (names, targets), (clusters, sources) = (sorted_stack(x, backend) for x in (reference, b))
        alignment = Alignment(targets, sources, len(names), len(clusters), backend)
        labels = _extended(names, alignment.largest + 1 - len(names))
        if labels.dtype.kind in "biuf" and labels.itemsize <= 8:
            return alignment.relabelled(labels).reshape(shape)
        codes = np.arange(len(labels), dtype=label_dtype(len(labels)))
        return labels[to_host(alignment.relabelled(codes))].reshape(shape)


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
