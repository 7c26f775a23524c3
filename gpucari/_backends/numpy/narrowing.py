"""Whole numbers of a narrow range -> bytes, in runs that are fetched from memory once."""

import itertools
import math

import numpy as np

from gpucari._backends.protocol import Marks
from gpucari._support.chunks import slices

_RUN_LABELS = 2**16


def narrow(labels: np.ndarray, marks: Marks | None) -> np.ndarray | None:
    """Return whole numbers of a narrow range as C-ordered unsigned codes, and else None."""
    rows, n = labels.shape
    if labels.strides[0] < labels.strides[1] and rows > 1:
        codes = narrow(labels.T, marks)
        return None if codes is None else np.ascontiguousarray(codes.T)
    runs = list(itertools.product(slices(rows, max(_RUN_LABELS // n, 1)), slices(n, _RUN_LABELS)))
    for dtype in (np.uint8, np.uint16):
        codes, kept = np.empty(labels.shape, dtype), np.empty(labels.shape if marks else 0, bool)
        low, high = math.inf, -math.inf
        for run in runs:
            if (
                bounds := _truncate(labels[run], marks, codes[run], kept[run] if marks else kept)
            ) is None:
                return None
            low, high = min(low, bounds[0]), max(high, bounds[1])
            if high - low + bool(marks) > np.iinfo(dtype).max:
                break
        else:
            codes -= dtype((int(min(low, 2**64)) - bool(marks)) % 256**codes.itemsize)
            return np.multiply(codes, kept, out=codes) if marks else codes
    return None


def _truncate(
    labels: np.ndarray, marks: Marks | None, codes: np.ndarray, kept: np.ndarray
) -> tuple[float, float] | None:
    """Write the labels' low bits, and which are kept. Return their bounds, if all are whole."""
    whole = labels
    if labels.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            whole = labels.astype(np.int32)
        exact = whole == labels
        if not (exact | np.isnan(labels) if marks and marks.nan else exact).all():
            return None
    codes[...] = whole
    if marks:
        kept[...] = exact if whole is not labels else True
        for label in marks.labels:
            kept &= labels != label
        if not kept.any():
            return math.inf, -math.inf
    low, high = int(np.fmin.reduce(labels, None)), int(np.fmax.reduce(labels, None))
    if marks and high - low > 32 and (low in marks.labels or high in marks.labels):
        low, high = int(whole[kept].min()), int(whole[kept].max())
    return low + (marks is not None and low in marks.labels), high
