"""The moves worth rating if the clusters are so many that most cells of the runs' tables are 0.

An item's *mates* are the items that some run puts with it. To join a cluster with none of them adds
only pairs that no run has, which raises no index, and the smallest cluster adds the fewest. So only
that one and the clusters of the mates are tried, and the time follows the number of mates.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucari._engine.moves import TOO_MANY_CLUSTERS, Axis, Score
from gpucari._record import SQUARES, SQUARES_B
from gpucari._support.limits import require_room

_MOVE_BYTES = 64  # the arrays that list a move, sort it, and rate it


def n_mates(runs: np.ndarray) -> int:
    """Count every item's mates, once for each run, and with the item itself among them."""
    return sum(int((np.bincount(run)[1:] ** 2).sum()) for run in runs)


class SparseAxis(Axis):
    """A partition whose tables with the runs are a sorted list of the cells that are not 0."""

    def _count(self) -> None:
        count, l, k = self.shape
        run_of_label, self._items = np.nonzero(self.runs)
        self._rows = run_of_label * l + self.runs[run_of_label, self._items]
        clusters = self.labels[self._items]
        self._places, self._counts = np.unique(self._rows * k + clusters, return_counts=True)
        self.sizes[:] = np.bincount(run_of_label * k + clusters, minlength=count * k).reshape(-1, k)
        self.sums[SQUARES] = 0
        np.add.at(self.sums[SQUARES], self._places // (l * k), self._counts**2)
        row_sizes = np.bincount(self._rows, minlength=count * l).reshape(count, l)
        self.sums[SQUARES_B] = (row_sizes**2).sum(axis=1)

    @functools.cached_property
    def _tables(self) -> Any:
        """All the tables, one below the other, as CSR. Most trial partitions never need it."""
        from scipy.sparse import csr_array  # this import is slow, so it waits until it is needed

        count, l, k = self.shape
        return csr_array((self._counts, np.divmod(self._places, k)), (count * l, k))

    def _cells(self, rows: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        return self._tables[rows.ravel(), np.tile(clusters, len(rows))].reshape(rows.shape)

    def _promising(self, score: Score) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        k = self.shape[2]
        ends = self._tables.indptr[self._rows + 1].astype(np.int64)
        n_cells = ends - self._tables.indptr[self._rows]  # in the row of each label of each run
        require_room("the moves", (int(n_cells.sum()),), _MOVE_BYTES, TOO_MANY_CLUSTERS)
        # These are the ranges of the cells in each label's row, end to end.
        shifts = ends - n_cells.cumsum()
        cells = np.arange(n_cells.sum()) + shifts.repeat(n_cells)
        to_mates = self._items.repeat(n_cells) * k + self._tables.indices[cells]
        to_smallest = np.arange(len(self.labels)) * k + self.sizes.sum(axis=0).argmin()
        moves = np.sort(np.concatenate([to_mates, to_smallest]))
        items, targets = np.divmod(moves[np.diff(moves, prepend=-1) > 0], k)
        is_a_move = targets != self.labels[items]
        if is_a_move.any():
            yield items[is_a_move], targets[is_a_move]
