"""Weighted sums of a table's rows and columns, compiled by Numba.

Every inner loop runs along items that lie side by side, so that the compiler can use vector
instructions.
"""

import functools
import threading
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from gpucari._backends.numba.jit import helper
from gpucari.cluster._tables import Table

# Sums may be added in any order, which vector instructions need. On one CPU that order is fixed.
_REORDER = {"reassoc", "contract", "nsz"}
vectorised = functools.partial(helper, fastmath=_REORDER, forceinline=False, _nrt=False)
_UNUSED = np.empty(0, np.int32)
_lock = threading.Lock()


class Lines(NamedTuple):
    """A table as one axis sees it: with a line for each item of the other axis."""

    values: np.ndarray  # (powers, cells or entries)
    indices: np.ndarray  # those of CSR, and empty if the table is dense
    starts: np.ndarray


def lines_of(table: Table) -> tuple[Lines, ...]:
    """Return the table as the rows and then the columns see it, and keep that for other threads."""
    with _lock:
        if "lines" not in vars(table):
            vars(table)["lines"] = _lines_of(table)
    return vars(table)["lines"]


def _lines_of(table: Table) -> tuple[Lines, ...]:
    if isinstance(table.cells, np.ndarray):
        values = (
            table.cells[None] if table.squares is None else np.array([table.cells, table.squares])
        )
        stacks = (np.require(x, None, ["C", "A", "W"]) for x in (values.transpose(0, 2, 1), values))
        return tuple(Lines(x.reshape(len(x), -1), _UNUSED, _UNUSED) for x in stacks)
    both = table.cells.T.tocsr(), table.cells
    kind = np.result_type(*(x.indices for x in both), *(x.indptr for x in both))
    return tuple(
        Lines(x.data[None], np.asarray(x.indices, kind), np.asarray(x.indptr, kind)) for x in both
    )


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
    n, waiting = len(out), -1
    for j in range(len(weights)):
        if weights[j] != 0 and waiting < 0:
            waiting = j  # two lines at a time halve the reads and writes of the sum
        elif weights[j] != 0:
            a, x, b, y = weights[waiting], lines[waiting * pitch :], weights[j], lines[j * pitch :]
            for i in range(n):
                out[i] += a * x[i] + b * y[i]
            waiting = -1
    if waiting >= 0:
        a, x = weights[waiting], lines[waiting * pitch :]
        for i in range(n):
            out[i] += a * x[i]


@vectorised
def sum_over(lines: Any, other: np.ndarray, out: np.ndarray) -> None:
    """Write each item's sums over the clusters of the `other` axis, for each power in turn."""
    clusters, n = len(other), out.shape[1]
    for s in range(len(out)):
        fill(out[s], 0.0)
    for power in range(len(out) // clusters):
        values, sums = lines.values[power], out[power * clusters :]
        if len(lines.starts):
            _add_entries(values, lines.indices, lines.starts, other, sums)
            continue
        for l in range(clusters):
            add_lines(other[l], values, n, sums[l])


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
