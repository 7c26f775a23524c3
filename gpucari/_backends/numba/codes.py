"""Turning whole numbers of a small range into one-byte or two-byte codes.

The labels are read once, whatever their dtype and layout, and later passes then read up to eight
times fewer bytes.
"""

import functools

import numba
import numpy as np
from numba import int64, uint64

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import allocating_kernel, kernel
from gpucari._backends.numba.vectors import CACHE_LINE, TILE
from gpucari._backends.protocol import DroppedLabels
from gpucari._support.chunks import even_slices
from gpucari._support.threads import run_tasks, thread_count

# Adding this to a whole float leaves its value in the low bits, without a conversion.
_MAGIC = 1.5 * 2.0**52
_MAGIC_BITS = int(np.float64(_MAGIC).view(np.int64))
_STRETCH = 1024  # the bytes that are converted between two rounds of prefetching
_AHEAD = 8192  # the bytes by which prefetching runs ahead
_SAMPLE = 32  # the range is guessed from the square of this many labels
_SLACK = 8  # the codes left free below that range, for labels that the sample missed
_THREAD_WORTH = 2**19  # the labels that pay for another thread


def small_codes(labels: np.ndarray, dropped_labels: DroppedLabels | None) -> np.ndarray | None:
    """Return whole numbers of a small range as C-ordered unsigned codes, and otherwise None."""
    rows, n = labels.shape
    dtype = labels.dtype
    if labels.strides[0] == dtype.itemsize != labels.strides[1] and min(rows, n) >= TILE:
        codes = small_codes(labels.T, dropped_labels)
        return None if codes is None else _transposed(codes)
    if labels.strides[1] != dtype.itemsize or not labels.flags.aligned:
        labels = labels.copy()
    starts = labels.ctypes.data + np.arange(rows) * labels.strides[0]
    # The range is first guessed from a sample. It is measured only if some label lies outside.
    for seen in (sample_of(labels), labels):
        low, high = _bounds(seen, dropped_labels)
        origin = low - (1 if dropped_labels else min(_SLACK, max(255 - (high - low), 0) // 2))
        if high - origin >= 2**16 or (dtype.kind == "f" and abs(low) > 2**50):
            return None
        codes = np.empty((len(starts), n), np.uint8 if high - origin < 256 else np.uint16)
        if _fill(starts, dtype, int(origin), dropped_labels, codes):
            for label in dropped_labels.labels[1:] if dropped_labels else ():
                code = label - int(origin)
                codes *= codes != (code if dtype.kind == "f" else code % 256**dtype.itemsize)
            return codes
    return None


def sample_of(labels: np.ndarray) -> np.ndarray:
    """Return about a thousand labels from all over a block, with its corners."""
    rows, n = labels.shape
    down = min(rows, _SAMPLE)
    along = min(n, _SAMPLE**2 // down)
    return labels[_spread(rows, down)[:, None], _spread(n, along)]


@functools.lru_cache(maxsize=64)
def _spread(length: int, count: int) -> np.ndarray:
    return np.arange(count) * (length - 1) // max(count - 1, 1)


def _bounds(labels: np.ndarray, dropped_labels: DroppedLabels | None) -> tuple[float, float]:
    if dropped_labels and dropped_labels.labels:
        labels = labels[labels != dropped_labels.labels[0]]
    if labels.dtype.kind == "f":
        labels = labels[np.isfinite(labels)]
    return (labels.min().item() // 1, labels.max().item() // 1) if labels.size else (0, 0)


def _fill(
    starts: np.ndarray,
    dtype: np.dtype,
    origin: int,
    dropped_labels: DroppedLabels | None,
    codes: np.ndarray,
) -> bool:
    """Write the codes on all threads, and tell whether every label fitted."""
    rows, n = codes.shape
    real = dtype.kind == "f"
    # Integers keep their own width during the arithmetic, so that a vector holds as many as
    # possible.
    unsigned = np.dtype("u8" if real else f"u{dtype.itemsize}")
    ignored = np.array(dropped_labels.labels[:1] if dropped_labels else (), dtype).view(
        dtype if real else unsigned
    )
    origins = np.array([origin % 256**unsigned.itemsize], unsigned)
    rules = (
        origins,
        _MAGIC - origin if real else None,
        ignored,
        dropped_labels.nan if dropped_labels else None,
    )
    threads = max(min(thread_count(), codes.size // _THREAD_WORTH), 1)
    fitted = []

    def fill(part: slice) -> None:
        down, along = (part, slice(0, n)) if rows > 1 else (slice(0, 1), part)
        fitted.append(_write_codes(starts[down], along.start, along.stop, *rules, codes[down]))

    run_tasks(fill, even_slices(rows if rows > 1 else n, threads), threads)
    return all(fitted)


@allocating_kernel
def _write_codes(
    starts: np.ndarray,
    first: int,
    stop: int,
    origins: np.ndarray,
    shift: float | None,
    ignored: np.ndarray,
    nan: bool | None,
    codes: np.ndarray,
) -> bool:
    """Write the codes of some items of each row. The labels have the dtype of `ignored`.

    If `nan` is None, no label is dropped.
    """
    unsigned = origins.dtype.type
    origin = origins[0]
    seen = unsigned(0)
    clashes = unsigned(0)
    ignoring = len(ignored) > 0
    unwanted = ignored[0] if ignoring else ignored.dtype.type(0)
    # With short rows, the next row is prefetched while this one is converted.
    short = stop * ignored.itemsize <= 2 * _AHEAD
    for row in range(len(starts)):
        whole = numba.carray(vectors.pointer_to(starts[row]), stop, ignored.dtype)
        ahead = starts[min(row + 1, len(starts) - 1)] if short else starts[row] + _AHEAD
        for start in range(first, stop, _STRETCH // ignored.itemsize):
            source = whole[start : start + _STRETCH // ignored.itemsize]
            target = codes[row, start:]
            for offset in range(0, _STRETCH, CACHE_LINE):
                vectors.prefetch(ahead + start * ignored.itemsize + offset)
            for item in range(uint64(len(source))):
                label = source[item]
                if shift is None:
                    code = unsigned(label - origin)
                else:
                    shifted = np.float64(label + shift)
                    code = unsigned(
                        shifted.view(np.int64) - _MAGIC_BITS | -int64(shifted - shift != label)
                    )
                if nan is not None:
                    dropped = (label != label) & nan | (label == unwanted) & ignoring
                    clashes = unsigned(clashes | unsigned((code == 0) & (not dropped)))
                    code = unsigned(0) if dropped else code
                seen = unsigned(seen | code)
                target[item] = code
    return not clashes and uint64(seen) >> uint64(8 * codes.itemsize) == 0


def _transposed(codes: np.ndarray) -> np.ndarray:
    turned = np.empty(codes.shape[::-1], codes.dtype)
    _transpose(codes, turned)
    return turned


@kernel
def _transpose(codes: np.ndarray, turned: np.ndarray) -> None:
    rows, n = codes.shape
    for band in range(0, rows, 4 * TILE):  # so that whole cache lines are written
        for along in range(0, n, TILE):
            for down in range(band, min(band + 4 * TILE, rows), TILE):
                # The last tiles overlap the ones before, so that none reaches past the edge.
                i, j = min(down, rows - TILE), min(along, n - TILE)
                vectors.transpose_tile(codes, i * n + j, n, turned, j * rows + i, rows)
