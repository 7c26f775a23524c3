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
# Numba optimises a function again inside each of its callers. So a large one that has one caller,
# and adds up nothing itself, compiles quicker as a part of that caller.
inlined = functools.partial(helper, inline="always", _nrt=False)
# So many cells of a dense table serve all the clusters in turn, while they are in the cache.
_CELLS_AT_ONCE = 2**14
_UNUSED = np.empty(0, np.int32)
_lock = threading.Lock()


class Lines(NamedTuple):
    """Some tables as one axis sees them: with a line for each item of the other axis."""

    values: np.ndarray  # (layers, cells or entries), with one table after another
    indices: np.ndarray  # these two are as in CSR, and empty if the tables are dense
    indptr: np.ndarray
    has_missing: bool
    base: int


def lines_of(batch: Batch) -> tuple[Lines, ...]:
    """Return a batch as the rows and then the columns see it, and keep that for other threads."""
    with _lock:
        if "lines" not in vars(batch):
            arrays_of = _dense_arrays if batch.is_dense else _sparse_arrays
            vars(batch)["lines"] = tuple(
                Lines(*arrays_of(batch, axis), batch.has_missing, batch.base) for axis in (0, 1)
            )
    return vars(batch)["lines"]


def _dense_arrays(batch: Batch, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    layers = batch.layers if axis else batch.layers.mT
    # Numba would compile again for an array that is not contiguous, aligned and writable.
    layers = np.require(layers, requirements=["C", "A", "W"])
    return layers.reshape(len(layers), -1), _UNUSED, _UNUSED


def _sparse_arrays(batch: Batch, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values = []
    for layer in batch.layers:  # which all have the same entries
        tables = [table if axis else table.T.tocsr() for table in layer]
        lines = sparse.vstack(tables, "csr") if len(tables) > 1 else tables[0]
        values.append(lines.data)
    stacked = np.array(values) if len(values) > 1 else values[0][None]
    # Each type of index would be compiled apart, so the wide one is used only where it is needed.
    index_type = np.int32 if max(lines.nnz, *batch.shape) < 2**31 else np.int64
    return stacked, np.asarray(lines.indices, index_type), np.asarray(lines.indptr, index_type)


@vectorised
def fill(out: np.ndarray, value: float) -> None:
    """Set all of a vector to one value. A plain loop compiles far quicker than a slice does."""
    for i in range(len(out)):
        out[i] = value


@vectorised
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a vector to the beginning of another."""
    for i in range(len(source)):
        target[i] = source[i]


@vectorised
def dot(x: np.ndarray, y: np.ndarray) -> float:
    """Return the inner product of `x` and the beginning of `y`."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@functools.partial(vectorised, _nrt=True)  # Numba's call of BLAS needs its reference counts
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Write the product of two matrices, by BLAS."""
    np.dot(a, b, out)


@vectorised
def add_lines(weights: np.ndarray, lines: np.ndarray, pitch: int, out: np.ndarray) -> None:
    """Add the weighted sum of lines that lie `pitch` apart. Many weights are 0, and skipped.

    Four lines at a time save most of the reads and writes of the sum. So up to three, whose indices
    are a, b and c, wait for a fourth.
    """
    a = b = c = n_waiting = 0
    for j in range(len(weights)):
        if weights[j] == 0:
            continue
        if n_waiting < 3:
            a, b, c = j, a, b
            n_waiting += 1
            continue
        weight_a, line_a = weights[a], lines[a * pitch :]
        weight_b, line_b = weights[b], lines[b * pitch :]
        weight_c, line_c = weights[c], lines[c * pitch :]
        weight_j, line_j = weights[j], lines[j * pitch :]
        for i in range(len(out)):
            out[i] += (
                weight_a * line_a[i]
                + weight_b * line_b[i]
                + weight_c * line_c[i]
                + weight_j * line_j[i]
            )
        n_waiting = 0
    for _ in range(n_waiting):
        weight_a, line_a = weights[a], lines[a * pitch :]
        for i in range(len(out)):
            out[i] += weight_a * line_a[i]
        a, b = b, c


@inlined
def add_weighted_sums(lines: Any, table_index: int, weights: np.ndarray, out: np.ndarray) -> None:
    """Add each item's sums over the other axis, for each row of `weights` and each layer."""
    n_clusters, n_other_items = weights.shape
    first_line = table_index * n_other_items
    for layer in range(len(out) // n_clusters):
        values = lines.values[layer]
        sums = out[layer * n_clusters :]
        if len(lines.indptr):
            _add_entries(values, lines.indices, lines.indptr[first_line:], weights, sums)
        else:
            _add_cells(values[first_line * out.shape[1] :], weights, sums)


@inlined
def _add_cells(cells: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Add the weighted lines of a dense layer. Each of its cells comes from memory once."""
    n_items = out.shape[1]
    lines_at_once = 4 * max(_CELLS_AT_ONCE // (4 * n_items), 4)
    for first in range(0, weights.shape[1], lines_at_once):
        for l in range(len(weights)):
            some_weights = weights[l][first : first + lines_at_once]
            add_lines(some_weights, cells[first * n_items :], n_items, out[l])


@vectorised
def _add_entries(
    values: np.ndarray,
    indices: np.ndarray,
    indptr: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Do the same for a sparse layer. Unsigned indices spare Numba's test for negative ones."""
    for j in range(weights.shape[1]):
        for l in range(len(weights)):
            weight = weights[l, j]
            sums = out[l]
            if weight != 0:
                for entry in range(uint64(indptr[j]), uint64(indptr[j + 1])):
                    sums[uint64(indices[entry])] += weight * values[entry]
