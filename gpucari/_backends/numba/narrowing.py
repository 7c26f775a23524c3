"""Whole numbers of a narrow range -> bytes, in one read, whatever their dtype and layout."""

import functools

import numba
import numpy as np
from numba import int64, uint64

from gpucari._backends.numba import vectors
from gpucari._backends.numba.jit import allocating_kernel, kernel
from gpucari._backends.numba.vectors import CACHE_LINE, TILE
from gpucari._backends.protocol import Marks
from gpucari._support.chunks import even_slices
from gpucari._support.threads import run_tasks, thread_count

_MAGIC = 1.5 * 2.0**52  # a whole float plus this has its value in the low bits
_MAGIC_BITS = int(np.float64(_MAGIC).view(np.int64))
_STRETCH, _AHEAD = 1024, 8192  # bytes
_SAMPLE, _SLACK, _THREAD_WORTH = 32, 8, 2**19


def narrow(labels: np.ndarray, marks: Marks | None) -> np.ndarray | None:
    """Return whole numbers of a narrow range as C-ordered unsigned codes, and else None."""
    (rows, n), dtype = labels.shape, labels.dtype
    if labels.strides[0] == dtype.itemsize != labels.strides[1] and min(rows, n) >= TILE:
        codes = narrow(labels.T, marks)
        return None if codes is None else _transposed(codes)
    if labels.strides[1] != dtype.itemsize or not labels.flags.aligned:
        labels = labels.copy()
    starts = labels.ctypes.data + np.arange(rows) * labels.strides[0]
    # A guess at the range from a sample, and if that misses, the range itself.
    for seen in (sample_of(labels), labels):
        low, high = _bounds(seen, marks)
        origin = low - (1 if marks else min(_SLACK, max(255 - (high - low), 0) // 2))
        if high - origin >= 2**16 or (dtype.kind == "f" and abs(low) > 2**50):
            return None
        codes = np.empty((len(starts), n), np.uint8 if high - origin < 256 else np.uint16)
        if _fill(starts, dtype, int(origin), marks, codes):
            for label in marks.labels[1:] if marks else ():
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


def _bounds(labels: np.ndarray, marks: Marks | None) -> tuple[float, float]:
    if marks and marks.labels:
        labels = labels[labels != marks.labels[0]]
    if labels.dtype.kind == "f":
        labels = labels[np.isfinite(labels)]
    return (labels.min().item() // 1, labels.max().item() // 1) if labels.size else (0, 0)


def _fill(
    starts: np.ndarray, dtype: np.dtype, origin: int, marks: Marks | None, codes: np.ndarray
) -> bool:
    """Write the codes on all threads, and tell whether every label fitted."""
    (rows, n), real = codes.shape, dtype.kind == "f"
    # Integers are worked on in their own width, of which a vector holds the most.
    unsigned = np.dtype("u8" if real else f"u{dtype.itemsize}")
    ignored = np.array(marks.labels[:1] if marks else (), dtype).view(dtype if real else unsigned)
    origins = np.array([origin % 256**unsigned.itemsize], unsigned)
    rules = origins, _MAGIC - origin if real else None, ignored, marks.nan if marks else None
    threads, fitted = max(min(thread_count(), codes.size // _THREAD_WORTH), 1), []

    def fill(part: slice) -> None:
        down, along = (part, slice(0, n)) if rows > 1 else (slice(0, 1), part)
        fitted.append(_narrow(starts[down], along.start, along.stop, *rules, codes[down]))

    run_tasks(fill, even_slices(rows if rows > 1 else n, threads), threads)
    return all(fitted)


@allocating_kernel
def _narrow(
    starts: np.ndarray,
    first: int,
    stop: int,
    origins: np.ndarray,
    shift: float | None,
    ignored: np.ndarray,
    nan: bool | None,
    codes: np.ndarray,
) -> bool:
    """Narrow some items of rows that have the dtype of `ignored`. Without `nan`, none is marked."""
    unsigned = origins.dtype.type
    origin, seen, clashes, ignoring = origins[0], unsigned(0), unsigned(0), len(ignored) > 0
    unwanted = ignored[0] if ignoring else ignored.dtype.type(0)
    short = stop * ignored.itemsize <= 2 * _AHEAD  # then the next row is fetched meanwhile
    for row in range(len(starts)):
        whole = numba.carray(vectors.pointer_to(starts[row]), stop, ignored.dtype)
        ahead = starts[min(row + 1, len(starts) - 1)] if short else starts[row] + _AHEAD
        for start in range(first, stop, _STRETCH // ignored.itemsize):
            source, target = whole[start : start + _STRETCH // ignored.itemsize], codes[row, start:]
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
                i, j = min(down, rows - TILE), min(along, n - TILE)  # the last tiles overlap
                vectors.transpose_tile(codes, i * n + j, n, turned, j * rows + i, rows)
