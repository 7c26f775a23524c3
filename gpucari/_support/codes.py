"""Numbering labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucari._support.arrays import Array, label_dtype, namespace, to_host


def factorized(labels: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """Return the distinct labels in the order of their first use, and each item's place there."""
    place_of = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    places = map(place_of.__getitem__, labels)
    return list(place_of), np.fromiter(places, label_dtype(len(place_of)), len(labels))


def arrow_factors(chunks: Any) -> tuple[Any, Any]:
    """Return the same for a chunked Arrow array, as Arrow arrays. Its nulls stay null."""
    encoded = chunks.dictionary_encode()
    if encoded.num_chunks != 1:
        encoded = encoded.unify_dictionaries()
    array = encoded.chunk(0) if encoded.num_chunks == 1 else encoded.combine_chunks()
    return array.dictionary, array.indices


def compact_codes(labels: np.ndarray, drops: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Renumber each row's clusters from 0 with no gaps; return the codes and the cluster counts.

    With `drops`, only the label 0 gets the code 0, which counts as a cluster even if it is empty.
    """
    codes, clusters = _ranks(labels)
    if drops and (lacking := labels.min(axis=1) != 0).any():
        clusters += lacking
        codes = np.add(codes, lacking[:, None], dtype=label_dtype(clusters.max()))
    return codes, clusters


def bounded_codes(labels: Array, drops: bool) -> tuple[Array, int]:
    """Return C-ordered uint32 codes for the same clusters, and a bound that the items limit."""
    low = 0 if drops else int(labels.min())
    high = int(labels.max())
    dtype = np.dtype(np.uint32)
    if high - low < min(2 * labels.shape[1], 2**31):
        codes = subtract_origin(labels, low, dtype) if low else labels.astype(dtype, copy=False)
        return namespace(codes).ascontiguousarray(codes), high - low + 1
    codes, clusters = compact_codes(to_host(labels), drops)
    return codes.astype(dtype, order="C"), int(clusters.max())


def _ranks(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    rows, n = labels.shape
    low = labels.min(axis=1, keepdims=True)
    # The subtraction may wrap around in the labels' dtype, but is exact when it is read as
    # unsigned.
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


def as_signed(label: int) -> int:
    """Return the int64 with the same low 64 bits, because kernels take every label as int64."""
    return (label + 2**63) % 2**64 - 2**63


def subtract_origin(labels: Array, origin: int, dtype: np.dtype) -> Array:
    """Subtract `origin` from integers. The result is exact if the unsigned `dtype` holds it."""
    codes = labels.astype(dtype)
    codes -= dtype.type(origin % 256**dtype.itemsize)
    return codes
