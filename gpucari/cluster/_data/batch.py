"""Tables of one shape and form, and their products with many memberships at once."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpucari._inputs.counts import with_values
from gpucari._support.arrays import Array, cupy
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.tables import PreparedTable

# For a product of two matrices BLAS first copies the table. Up to so many clusters, one product of
# a vector for each is quicker.
_MOST_CLUSTERS_ONE_BY_ONE = 4
_CELLS_LAYER = 0
_COUNTS_LAYER = 1


class Batch:
    """Tables on the host.

    A table's *layers* are its cells, then its counts if some cells are missing, and then the cells'
    squares if the family needs them. Dense layers are one array of shape (layers, tables, I, J),
    and sparse ones a list of lists.
    """

    xp: Any = np  # the module of its arrays

    def __init__(self, tables: Sequence[PreparedTable]) -> None:
        first = tables[0]
        self.tables = tables
        self.shape = first.cells.shape
        self.base = first.base
        self.has_missing = first.counts is not None
        self.is_dense = isinstance(first.cells, np.ndarray)
        self.exposures = [np.array([table.exposures[axis] for table in tables]) for axis in (0, 1)]
        self.least_variances = np.array([table.least_variance for table in tables])
        self.layers: Any = _dense_layers(tables) if self.is_dense else _sparse_layers(tables)

    def centred_sums(self, axis: int, weights: np.ndarray) -> np.ndarray:
        """Return `sums` less what each table's mean would give, for one start on each table."""
        table_indices = np.arange(len(self.tables))
        other_exposures = weights @ self.exposures[1 - axis][..., None]
        exposures = self.base * other_exposures * self.exposures[axis][:, None]
        if self.has_missing:
            exposures += self.sums(axis, weights, table_indices, _COUNTS_LAYER)
        means = np.array([table.mean for table in self.tables])[:, None, None]
        return self.sums(axis, weights, table_indices) - means * exposures

    def sums(
        self, axis: int, weights: Array, table_indices: np.ndarray, layer: int = _CELLS_LAYER
    ) -> Array:
        """Return the weighted sums of each row (`axis` 0) or column over the other axis.

        `weights` has shape (starts, clusters, other axis), and `table_indices` gives each start's
        table, in order. Each start has its own product, so its bits do not depend on the others.
        """
        stop_if_interrupted()
        n_starts, n_clusters, n_others = weights.shape
        sums = np.empty((n_starts, n_clusters, self.shape[axis]))
        one_by_one = n_clusters <= _MOST_CLUSTERS_ONE_BY_ONE
        factors = weights[:, :, None] if one_by_one else weights
        products = sums[:, :, None] if one_by_one else sums

        if self.is_dense and np.array_equal(table_indices, np.arange(len(self.tables))):
            # One call serves all the tables, because threads queue for the GIL after each.
            stack = self.layers[layer] if axis else self.layers[layer].mT
            np.matmul(factors, stack[:, None] if one_by_one else stack, out=products)
            return sums
        for table_index, starts in starts_by_table(table_indices):
            cells = self.layers[layer][table_index]
            cells = cells if axis else cells.T
            if self.is_dense:
                np.matmul(factors[starts], cells, out=products[starts])
            else:
                flat_sums = weights[starts].reshape(-1, n_others) @ cells
                sums[starts] = flat_sums.reshape(sums[starts].shape)
        return sums


class DeviceBatch(Batch):
    """A copy of a dense batch on the current GPU."""

    def __init__(self, host: Batch) -> None:
        vars(self).update(vars(host))
        self.xp = cupy()
        self.layers = self.xp.asarray(host.layers)

    def sums(
        self, axis: int, weights: Array, table_indices: np.ndarray, layer: int = _CELLS_LAYER
    ) -> Array:
        """Put all starts of all tables into one product. Those that have finished leave zeros."""
        n_starts, n_clusters, n_others = weights.shape
        _, first_starts, counts = np.unique(table_indices, return_index=True, return_counts=True)
        rank_on_table = np.arange(n_starts) - first_starts.repeat(counts)
        leading_shape = len(self.tables), int(counts.max()), n_clusters
        padded = self.xp.zeros((*leading_shape, n_others), np.float64)
        padded[table_indices, rank_on_table] = weights
        stack = self.layers[layer] if axis else self.layers[layer].transpose(0, 2, 1)
        products = self.xp.matmul(padded.reshape(len(self.tables), -1, n_others), stack)
        return products.reshape(*leading_shape, -1)[table_indices, rank_on_table]


def starts_by_table(table_indices: np.ndarray) -> Iterator[tuple[int, slice]]:
    """Yield the index of each table that has some starts, which are in order, and their slice."""
    first = 0
    for table_index, run in itertools.groupby(table_indices.tolist()):
        stop = first + len(list(run))
        yield table_index, slice(first, stop)
        first = stop


def _dense_layers(tables: Sequence[PreparedTable]) -> np.ndarray:
    """Stack dense tables. They then point into the stack, so that none is held twice."""
    first = tables[0]
    n_layers = first.powers if first.counts is None else first.powers + 1
    if len(tables) == n_layers == 1:
        return first.cells.astype(float, copy=False)[None, None]
    stack = np.empty((n_layers, len(tables), *first.cells.shape))
    for table, layers in zip(tables, stack.swapaxes(0, 1), strict=True):
        layers[_CELLS_LAYER] = table.cells
        table.cells = layers[_CELLS_LAYER]
        if table.counts is not None:
            layers[_COUNTS_LAYER] = table.counts
            table.counts = layers[_COUNTS_LAYER]
        if table.powers > 1:
            np.square(table.cells, out=layers[-1])
    return stack


def _sparse_layers(tables: Sequence[PreparedTable]) -> list[list[Any]]:
    layers = [[table.cells for table in tables]]
    if tables[0].counts is not None:
        layers.append([table.counts for table in tables])
    if tables[0].powers > 1:
        layers.append([with_values(table.cells, table.cells.data**2) for table in tables])
    return layers
