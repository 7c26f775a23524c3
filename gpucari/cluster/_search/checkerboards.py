"""Finding a checkerboard inside a block, which shows only when both axes are cut at once.

Two small clusters on a diagonal are one. Each of their rows has the same sum over the columns of
both, so no statistic of the rows tells them apart, and likewise for the columns. So each block is
cut by the signs of its own leading singular vectors, as in Dhillon's spectral bisection (2001).
"""

from typing import Any, NamedTuple

import numpy as np

from gpucari import _families
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search.cuts import arbitrary_direction
from gpucari.cluster._search.moves import Moves, ranked, split

_POWER_STEPS = 8  # only the signs of the singular vectors are used


class Checkerboards(NamedTuple):
    """The best cut on both axes of every block of one start."""

    start: Starts
    gains: np.ndarray  # (row clusters, column clusters), for each item that is cut, or -inf
    row_sides: np.ndarray  # (column clusters, rows): whether a row lies beyond its block's cut
    column_sides: np.ndarray  # (row clusters, columns)

    def splits(self, rank: int) -> tuple[Starts, np.ndarray]:
        """Cut the block of this rank, if there is one. Return the start, and the clusters cut."""
        indices, blocks = ranked(self.gains.reshape(1, -1), slice(rank, rank + 1))
        k, l = np.divmod(blocks, self.gains.shape[1])
        starts = split(self.start.at(indices), 0, k, self.row_sides[l])
        starts = split(starts, 1, l, self.column_sides[k])
        return starts, np.array([k, l])


def checkerboards(table: PreparedTable, rows: Moves, columns: Moves, index: int) -> Checkerboards:
    """Look into the blocks of the start with this `index`."""
    row_memberships = rows.clusters.memberships[index]
    column_memberships = columns.clusters.memberships[index]
    n_row_clusters, n_rows = row_memberships.shape
    n_column_clusters, n_columns = column_memberships.shape
    row_sizes = row_memberships.sum(axis=1)
    means, variances = (values[index] for values in rows.clusters.parameters())
    gains = np.full((n_row_clusters, n_column_clusters), -np.inf)
    row_sides = np.zeros((n_column_clusters, n_rows), bool)
    column_sides = np.zeros((n_row_clusters, n_columns), bool)
    for k in np.flatnonzero(row_sizes > 1).tolist():
        stop_if_interrupted()
        members = np.flatnonzero(row_memberships[k])
        band = _Band(table, members, column_memberships)
        left, right = band.signs(means[k])
        gains[k] = band.gains(left, right, rows.clusters.objective.family, variances[k])
        row_sides[:, members] = left.T
        column_sides[k] = right.any(axis=1)
    # Noise alone gains about so much for each item that is cut.
    gains /= np.maximum(row_sizes[:, None] + column_memberships.sum(axis=1), 1)
    return Checkerboards(rows.starts.at(slice(index, index + 1)), gains, row_sides, column_sides)


class _Band:
    """The blocks of one row cluster. Vectors have a column for each of these blocks."""

    def __init__(
        self, table: PreparedTable, members: np.ndarray, column_memberships: np.ndarray
    ) -> None:
        self.cells = table.cells[members]
        self.counts = None if table.counts is None else table.counts[members]
        self.base = table.base
        self.in_block = column_memberships.T
        self.row_exposures = table.exposures[0][members, None]
        self.column_labels = column_memberships.argmax(axis=0)
        self.column_exposures = table.exposures[1]

    def signs(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where the leading singular vectors of each centred block are positive.

        Every column lies in one block, so a single vector holds the right vectors of them all.
        """
        n_columns = len(self.column_labels)
        in_own_block = np.arange(n_columns), self.column_labels
        transposed_cells = self.cells.T
        transposed_counts = None if self.counts is None else self.counts.T

        def product(cells: Any, counts: Any, vectors: np.ndarray) -> np.ndarray:
            if counts is None:
                return cells @ vectors
            # Once the block is centred, this puts its mean in the place of each missing cell.
            return cells @ vectors - counts @ vectors * means

        right = arbitrary_direction(n_columns) * self.column_exposures
        by_block = np.zeros(self.in_block.shape)
        for _ in range(_POWER_STEPS):
            by_block[in_own_block] = self._centred_columns(right)
            left = _centred(product(self.cells, self.counts, by_block), self.row_exposures)
            right = product(transposed_cells, transposed_counts, left)[in_own_block]
        by_block[in_own_block] = self._centred_columns(right)
        return left > 0, by_block > 0

    def _centred_columns(self, sums: np.ndarray) -> np.ndarray:
        """Turn the columns' sums into rates, less the weighted mean of their block."""
        labels = self.column_labels
        exposures = np.maximum(self.column_exposures, _families.TINY)
        block_exposures = np.maximum(np.bincount(labels, exposures), _families.TINY)
        return sums / exposures - (np.bincount(labels, sums) / block_exposures)[labels]

    def gains(self, left: Any, right: Any, family: int, variances: np.ndarray) -> np.ndarray:
        """Return what each block's likelihood gains if its four quarters have their own means."""
        row_sides = np.array([left, ~left])
        column_sides = np.array([right, ~right & (self.in_block > 0)])

        def by_quarter(layer: Any) -> np.ndarray:
            halves = [np.einsum("ril,il->rl", row_sides, layer @ side) for side in column_sides]
            return np.stack(halves, axis=1)

        def likelihood(sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
            means = sums / np.maximum(exposures, _families.TINY)
            for_sums, _, for_exposures = _families.scores(family, means, variances)
            return for_sums * sums + for_exposures * exposures

        sums = by_quarter(self.cells)
        of_row_sides = self.row_exposures.T @ row_sides
        of_column_sides = self.column_exposures @ column_sides
        exposures = self.base * of_row_sides * of_column_sides
        if self.counts is not None:
            exposures += by_quarter(self.counts)
        uncut = likelihood(sums.sum(axis=(0, 1)), exposures.sum(axis=(0, 1)))
        gains = likelihood(sums, exposures).sum(axis=(0, 1)) - uncut
        return np.where((exposures > 0).all(axis=(0, 1)), gains, -np.inf)


def _centred(sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Turn the rows' sums into rates less their weighted mean, of which the largest is 1."""
    mean = sums.sum(axis=0) / np.maximum(exposures.sum(axis=0), _families.TINY)
    rates = (sums - mean * exposures) / np.maximum(exposures, _families.TINY)
    return rates / np.maximum(np.abs(rates).max(axis=0), _families.TINY)
