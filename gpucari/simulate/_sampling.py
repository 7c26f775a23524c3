"""The draws behind the simulators, in bounded working memory."""

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room

_CHUNK_LABELS = 2**20  # that are drawn at a time


def draw_labels(
    shape: tuple[int, ...], k: int, weights: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Draw independent labels from 0 to `k` - 1, with equal or given weights."""
    dtype = label_dtype(k)
    require_room("the batch", shape, dtype.itemsize, "pass lazy=True")
    if weights is None:
        return rng.integers(k, size=shape, dtype=dtype)
    labels = np.empty(shape, dtype)
    for chunk in slices(labels.size, _CHUNK_LABELS):
        labels.ravel()[chunk] = rng.choice(k, chunk.stop - chunk.start, p=weights / weights.sum())
    return labels


def redraw(
    names: np.ndarray, codes: np.ndarray, shares: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a copy of ``names[codes]`` for each of `shares`, with so much of it redrawn."""
    n = len(codes)
    counts = np.rint(shares.ravel() * float(len(codes)))
    labels = np.empty((len(counts), n), names.dtype)
    for chunk in slices(len(counts), max(_CHUNK_LABELS // n, 1)):
        chosen = rng.permuted(np.arange(n) < counts[chunk, None], axis=1)
        labels[chunk] = names[np.where(chosen, rng.integers(len(names), size=chosen.shape), codes)]
    return labels.reshape(*shares.shape, n)
