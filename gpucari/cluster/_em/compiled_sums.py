"""Weighted sums of a table's rows and columns, compiled by Numba.

Every inner loop runs along items that lie side by side, so that the compiler can use vector
instructions.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from scipy import sparse

from gpucari._backends.numba.jit import helper
from gpucari.cluster._data.batch import Batch

# Sums may be added in any order, which vector instructions need. On one CPU that order is fixed.
_REORDER = {"reassoc", "contract", "nsz"}
vectorised = functools.partial(helper, fastmath=_REORDER, forceinline=False, _nrt=False)
_UNUSED = np.empty(0, np.int32)
_lock = threading.Lock()


class Lines(NamedTuple):
    """Some tables as one axis sees them: with a line for each item of the other axis."""

    values: np.ndarray  # (layers, cells or entries), with one table after another
    indices: np.ndarray  # as in CSR, and empty if the tables are dense
    starts: np.ndarray
    has_missing: bool
    base: int


def lines_of(batch: Batch) -> tuple[Lines, ...]:
    """Return a batch as the rows and then the columns see it, and keep that for other threads."""
    with _lock:
        if "lines" not in vars(batch):
            both = map(_dense_lines if batch.is_dense else _sparse_lines, (batch, batch), (0, 1))
            vars(batch)["lines"] = tuple(Lines(*x, batch.has_missing, batch.base) for x in both)
    return vars(batch)["lines"]


def _dense_lines(batch: Batch, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    layers = np.require(batch.layers if axis else batch.layers.mT, None, ["C", "A", "W"])
    return layers.reshape(len(layers), -1), _UNUSED, _UNUSED


def _sparse_lines(batch: Batch, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = []
    for tables in batch.layers:  # which all have the same entries
        own = [x if axis else x.T.tocsr() for x in tables]
        lines = sparse.vstack(own, "csr") if len(own) > 1 else own[0]
        values.append(lines.data)
    # Each type of index would be compiled apart, so the wide one is used only where it is needed.
    kind = np.int32 if max(lines.nnz, *batch.shape) < 2**31 else np.int64
    stacked = np.array(values) if len(values) > 1 else values[0][None]
    return stacked, np.asarray(lines.indices, kind), np.asarray(lines.indptr, kind)


@vectorised
def fill(out: np.ndarray, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@vectorised
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@vectorised
def dot(x: np.ndarray, y: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vectorised
def add_lines(weights: np.ndarray, lines: np.ndarray, pitch: int, out: np.ndarray) -> None:
    """Add the weighted sum of lines that lie `pitch` apart. Many weights are 0, and skipped."""
    # Four lines at a time save most of the reads and writes of the sum.
    a = b = c = waiting = 0
    for j in range(len(weights)):
        if weights[j] == 0:
            continue
        if waiting < 3:
            a, b, c, waiting = j, a, b, waiting + 1
            continue
        p, q, r, s = weights[a], weights[b], weights[c], weights[j]
        w, x, y, z = lines[a * pitch :], lines[b * pitch :], lines[c * pitch :], lines[j * pitch :]
        for i in range(len(out)):
            out[i] += p * w[i] + q * x[i] + r * y[i] + s * z[i]
        waiting = 0
    for _ in range(waiting):
        p, w = weights[a], lines[a * pitch :]
        for i in range(len(out)):
            out[i] += p * w[i]
        a, b = b, c


@vectorised
def sum_over(lines: Any, table: int, other: np.ndarray, out: np.ndarray) -> None:
    """Write each item's sums over the clusters of the `other` axis, for each layer in turn."""
    clusters, n, first_line = len(other), out.shape[1], table * other.shape[1]
    for s in range(len(out)):
        fill(out[s], 0.0)
    for layer in range(len(out) // clusters):
        values, sums = lines.values[layer], out[layer * clusters :]
        if len(lines.starts):
            _add_entries(values, lines.indices, lines.starts[first_line:], other, sums)
            continue
        for l in range(clusters):
            add_lines(other[l], values[first_line * n :], n, sums[l])


@vectorised
def _add_entries(
    values: np.ndarray, indices: np.ndarray, starts: np.ndarray, other: np.ndarray, out: np.ndarray
) -> None:
    for j in range(other.shape[1]):
        for l in range(len(other)):
            weight, sums = other[l, j], out[l]
            if weight != 0:
                for entry in range(uint64(starts[j]), uint64(starts[j + 1])):
                    sums[uint64(indices[entry])] += weight * values[entry]
