"""Tables of one shape and form, and their products with many memberships at once."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpucari._inputs.counts import with_values
from gpucari._support.arrays import Array, cupy
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.tables import PreparedTable

# For a product of two matrices BLAS first copies the table, which pays only for more rows.
_ROW_BY_ROW = 4


class Batch:
    """Tables on the host.

    A table's *layers* are its cells, then its counts if it has gaps, and then the cells' squares if
    the family needs them. Dense layers are one array of shape (layers, tables, I, J), and sparse
    ones a list of lists.
    """

    xp: Any = np

    def __init__(self, tables: Sequence[PreparedTable]) -> None:
        first = tables[0]
        self.tables, self.shape, self.base = tables, first.cells.shape, first.base
        self.has_missing, self.is_dense = (
            first.counts is not None,
            isinstance(first.cells, np.ndarray),
        )
        self.exposures = [np.array([x.exposures[axis] for x in tables]) for axis in (0, 1)]
        self.least_variances = np.array([x.least_variance for x in tables])
        self.layers: Any = _stacked(tables) if self.is_dense else _listed(tables)

    def excess(self, axis: int, weights: np.ndarray) -> np.ndarray:
        """Return `sums` less what each table's mean would give, for one start on each table."""
        table_indices, other = np.arange(len(self.tables)), self.exposures[1 - axis][..., None]
        exposures = self.base * (weights @ other) * self.exposures[axis][:, None]
        if self.has_missing:
            exposures += self.sums(axis, weights, table_indices, 1)
        means = np.array([x.mean for x in self.tables])[:, None, None]
        return self.sums(axis, weights, table_indices) - means * exposures

    def sums(self, axis: int, weights: Array, table_indices: np.ndarray, layer: int = 0) -> Array:
        """Return the weighted sums of each row (`axis` 0) or column over the other axis.

        `weights` has shape (starts, clusters, other axis), and `table_indices` has their tables,
        in order. Each start has its own product, so its bits do not depend on the others.
        """
        stop_if_interrupted()
        sums = np.empty((*weights.shape[:2], self.shape[axis]))
        rows = np.s_[:, :, None] if weights.shape[1] <= _ROW_BY_ROW else np.s_[:]
        if self.is_dense and np.array_equal(table_indices, np.arange(len(self.tables))):
            # One call serves all the tables, because threads queue for the GIL after each.
            stack = self.layers[layer] if axis else self.layers[layer].transpose(0, 2, 1)
            np.matmul(weights[rows], stack[:, None] if sums[rows].ndim > 3 else stack, sums[rows])
            return sums
        for table_index, own in runs_of(table_indices):
            cells = self.layers[layer][table_index] if axis else self.layers[layer][table_index].T
            if self.is_dense:
                np.matmul(weights[own][rows], cells, out=sums[own][rows])
            else:
                flat = weights[own].reshape(-1, weights.shape[-1])
                sums[own] = (flat @ cells).reshape(sums[own].shape)
        return sums


def runs_of(table_indices: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield each table that owns some starts, which are in order, and the places of those."""
    first = 0
    for table_index, run in itertools.groupby(table_indices.tolist()):
        last = first + len(list(run))
        yield table_index, slice(first, last)
        first = last


def _stacked(tables: Sequence[PreparedTable]) -> np.ndarray:
    """Return the layers of dense tables, which then give up any copies of their own."""
    first = tables[0]
    count = first.powers + (first.counts is not None)
    if len(tables) == count == 1:
        return first.cells.astype(float, copy=False)[None, None]
    layers = np.empty((count, len(tables), *first.cells.shape))
    for table, own in zip(tables, layers.swapaxes(0, 1), strict=True):
        own[0], table.cells = table.cells, own[0]
        if table.counts is not None:
            own[1], table.counts = table.counts, own[1]
        if table.powers > 1:
            np.square(own[0], out=own[-1])
    return layers


def _listed(tables: Sequence[PreparedTable]) -> list[list[Any]]:
    layers = [[x.cells for x in tables]]
    if tables[0].counts is not None:
        layers.append([x.counts for x in tables])
    if tables[0].powers > 1:
        layers.append([with_values(x.cells, x.cells.data**2) for x in tables])
    return layers


class DeviceBatch(Batch):
    """A copy of a dense batch on the current GPU."""

    def __init__(self, host: Batch) -> None:
        vars(self).update(vars(host))
        self.xp = cupy()
        self.layers = self.xp.asarray(host.layers)

    def sums(self, axis: int, weights: Array, table_indices: np.ndarray, layer: int = 0) -> Array:
        """Put all starts of all tables into one product. Those that have finished leave zeros."""
        _, firsts, counts = np.unique(table_indices, return_index=True, return_counts=True)
        places = table_indices, np.arange(len(table_indices)) - firsts.repeat(counts)
        shape = len(self.tables), int(counts.max()), *weights.shape[1:]
        grid, stack = self.xp.zeros(shape, np.float64), self.layers[layer]
        grid[places] = weights
        flat = grid.reshape(shape[0], -1, shape[-1])
        products = self.xp.matmul(flat, stack if axis else stack.transpose(0, 2, 1))
        return products.reshape(*shape[:-1], -1)[places]
