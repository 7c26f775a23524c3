"""Renaming clusters after those of a reference."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpucari._backends.loading import steps_down
from gpucari._engine.alignment import Alignment
from gpucari._engine.placement import backend_for
from gpucari._inputs.arguments import CoPartition, as_axes, check_same_items, is_copartition
from gpucari._inputs.dropping import as_droppings, start_dropping
from gpucari._inputs.names import sorted_stack, with_new_names
from gpucari._inputs.stacks import Stack, batch_shape, device_of
from gpucari._support.arrays import Array, label_dtype, placed, to_host, using
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import BackendName, CoPartitionLike, Ignored, PartitionLike

_LABEL_BYTES = 8
_LABEL_BYTES_IF_DROPPING = 32  # the dropped labels are put back, through a mask and copies


@shares_parameters
def align(
    reference: PartitionLike | CoPartitionLike,
    b: PartitionLike | CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
) -> Any:
    """Rename the clusters of `b` so that the most items have their label in `reference`.

    Parameters
    ----------
    reference, b : partitions of shape (..., n), or co-partitions
        Both of one kind. Leading axes broadcast. The axes of co-partitions are aligned separately.
    {dropping}
    {backend}

    Returns
    -------
    array of the broadcast shape (..., n), or a CoPartition of two
        The clusters of `b` under the labels of `reference`. The share of items on which the two
        then differ is `misclassification`. If `b` has more clusters, the spare ones get new labels:
        the next integers, or ``"unmatched 1"`` and so on if the labels are not numbers. Dropped
        items take no part in the matching. Those that `b` drops keep their value; the result is a
        masked array if they were masked, or if that value is a label of `reference`.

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
    start_dropping(first, second, as_droppings(drop_missing, ignore, "reference"))
    aligned = [_align_axis(x, y, backend) for x, y in zip(first, second, strict=True)]
    return CoPartition(*aligned) if copartition else aligned[0]


@steps_down
def _align_axis(reference: Stack, b: Stack, backend_name: str | None) -> Array:
    check_same_items(reference, b)
    batch = batch_shape((reference, b))
    device = device_of((reference, b))
    shape = (*batch, max(reference.n, b.n))
    label_bytes = _LABEL_BYTES_IF_DROPPING if b.dropping else _LABEL_BYTES
    require_room("the result", shape, label_bytes, "align a part of the batch")
    backend = backend_for(backend_name, (reference,), (b,))
    with using(device):
        (names, targets), (clusters, sources) = (sorted_stack(x, backend) for x in (reference, b))
        drops = bool(b.dropping)
        k, l = len(names) + drops, len(clusters) + drops
        alignment = Alignment(targets, sources, k, l, backend, drops)
        labels = with_new_names(names, alignment.largest + 1 - k, b, "unmatched")
        if drops:
            # Any label will do for the code 0, since those items get their own back.
            places = to_host(alignment.relabelled(np.append(0, np.arange(len(labels)))))
            dropped = sources.values().reshape(*b.batch, b.n) == 0
            aligned = _with_dropped(
                labels, places.reshape(shape), b.values().reshape(dropped.shape), dropped
            )
            return (
                placed(aligned, device)
                if type(aligned) is np.ndarray and aligned.dtype.kind in "biuf"
                else aligned
            )
        if labels.dtype.kind in "biuf" and labels.itemsize <= 8:
            return alignment.relabelled(labels).reshape(shape)
        codes = np.arange(len(labels), dtype=label_dtype(len(labels)))
        return labels[to_host(alignment.relabelled(codes))].reshape(shape)


def _with_dropped(
    labels: np.ndarray, places: np.ndarray, given: np.ndarray, dropped: np.ndarray
) -> np.ndarray:
    """Return the labels at these positions, except that dropped items keep their `given` label."""
    aligned = labels[places] if len(labels) else np.broadcast_to(given, places.shape).copy()
    if not dropped.any():
        return aligned
    dropped = np.broadcast_to(dropped, places.shape)
    dropped_labels = np.broadcast_to(np.ma.getdata(given), places.shape)[dropped]
    if np.ma.is_masked(given) or not set(labels.tolist()).isdisjoint(dropped_labels.tolist()):
        return np.ma.array(aligned, mask=dropped)
    kinds = {aligned.dtype.kind, dropped_labels.dtype.kind}
    exact = kinds <= set("biuf") and all(abs(x) < 2**53 for x in labels.tolist())
    aligned = aligned.astype(
        np.result_type(aligned, dropped_labels) if exact or len(kinds) == 1 else object
    )
    aligned[dropped] = dropped_labels
    return aligned
