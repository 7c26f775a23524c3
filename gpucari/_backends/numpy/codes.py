"""Turning whole numbers of a small range into bytes, in pieces that stay in the cache."""

import itertools
import math

import numpy as np

from gpucari._backends.protocol import DroppedLabels
from gpucari._support.chunks import slices

_RUN_LABELS = 2**16  # that are converted together, while they stay in the cache


def small_codes(labels: np.ndarray, dropped_labels: DroppedLabels | None) -> np.ndarray | None:
    """Return whole numbers of a small range as C-ordered unsigned codes, and otherwise None."""
    rows, n = labels.shape
    if labels.strides[0] < labels.strides[1] and rows > 1:
        codes = small_codes(labels.T, dropped_labels)
        return None if codes is None else np.ascontiguousarray(codes.T)
    runs = list(itertools.product(slices(rows, max(_RUN_LABELS // n, 1)), slices(n, _RUN_LABELS)))
    for dtype in (np.uint8, np.uint16):
        codes = np.empty(labels.shape, dtype)
        kept = np.empty(labels.shape if dropped_labels else 0, bool)
        low, high = math.inf, -math.inf
        for run in runs:
            kept_of_run = kept[run] if dropped_labels else kept
            bounds = _truncate(labels[run], dropped_labels, codes[run], kept_of_run)
            if bounds is None:
                return None
            low, high = min(low, bounds[0]), max(high, bounds[1])
            if high - low + bool(dropped_labels) > np.iinfo(dtype).max:
                break
        else:
            codes -= dtype((int(min(low, 2**64)) - bool(dropped_labels)) % 256**codes.itemsize)
            return np.multiply(codes, kept, out=codes) if dropped_labels else codes
    return None


def _truncate(
    labels: np.ndarray, dropped_labels: DroppedLabels | None, codes: np.ndarray, kept: np.ndarray
) -> tuple[float, float] | None:
    """Write the labels' low bits, and which are kept. Return their bounds, if all are whole."""
    whole = labels
    if labels.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            whole = labels.astype(np.int32)
        exact = whole == labels
        if not (exact | np.isnan(labels) if dropped_labels and dropped_labels.nan else exact).all():
            return None
    codes[...] = whole
    if dropped_labels:
        kept[...] = exact if whole is not labels else True
        for label in dropped_labels.labels:
            kept &= labels != label
        if not kept.any():
            return math.inf, -math.inf
    low, high = int(np.fmin.reduce(labels, None)), int(np.fmax.reduce(labels, None))
    if (
        dropped_labels
        and high - low > 32
        and (low in dropped_labels.labels or high in dropped_labels.labels)
    ):
        low, high = int(whole[kept].min()), int(whole[kept].max())
    return low + (dropped_labels is not None and low in dropped_labels.labels), high
