"""Renumbering integer labels."""

import numpy as np

from gpucari._support.arrays import label_dtype


def compact_codes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Renumber each row's clusters from 0 with no gaps; return the codes and the cluster counts."""
    rows, n = labels.shape
    low = labels.min(axis=1, keepdims=True)
    # Wraps in the labels' width, and is exact when read as unsigned.
    offsets = (labels - low).view(f"u{labels.itemsize}")
    span = int(offsets.max()) + 1
    if span <= 2 * n:
        slots = offsets.astype(np.intp)
        slots += np.arange(0, rows * span, span)[:, None]
        used = np.zeros((rows, span), bool)
        used.ravel()[slots] = True
        ranks = used.cumsum(axis=1, dtype=np.int32)
        clusters = ranks[:, -1].astype(np.int64)
        return (ranks - 1).astype(label_dtype(clusters.max())).take(slots), clusters
    order = offsets.argsort(axis=1)
    ordered = np.take_along_axis(offsets, order, axis=1)
    ranks = np.zeros(labels.shape, np.int32)
    np.cumsum(ordered[:, 1:] != ordered[:, :-1], axis=1, out=ranks[:, 1:])
    clusters = ranks[:, -1].astype(np.int64) + 1
    codes = np.empty(labels.shape, label_dtype(clusters.max()))
    np.put_along_axis(codes, order, ranks, axis=1)
    return codes, clusters
