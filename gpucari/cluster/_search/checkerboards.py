"""Finding a checkerboard inside a block, which shows only when both axes are cut at once.

Two small clusters on a diagonal are one. Each of their rows has the same sum over the columns of
both, so no statistic of the rows tells them apart, and likewise for the columns.
"""

from typing import Any, NamedTuple

import numpy as np

from gpucari import _families
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search.cuts import arbitrary_direction
from gpucari.cluster._search.moves import Moves, ranked, split

_POWER_STEPS = 8


class Checkerboards(NamedTuple):
    """The best cut on both axes of every block of one start."""

    start: Starts
    gains: np.ndarray  # (row clusters, column clusters), for each item that is cut, or -inf
    row_sides: np.ndarray  # (column clusters, rows): whether a row lies beyond its block's cut
    column_sides: np.ndarray  # (row clusters, columns)

    def splits(self, rank: int) -> tuple[Starts, np.ndarray]:
        """Cut the block of this rank, if there is one. Return the start, and the clusters cut."""
        places, blocks = ranked(self.gains.reshape(1, -1), slice(rank, rank + 1))
        k, l = np.divmod(blocks, self.gains.shape[1])
        starts = split(self.start.at(places), 0, k, self.row_sides[l])
        return split(starts, 1, l, self.column_sides[k]), np.array([k, l])


def checkerboards(table: PreparedTable, rows: Moves, columns: Moves, place: int) -> Checkerboards:
    """Look into the blocks of the start at `place`."""
    of_rows, of_columns = (x.clusters.memberships[place] for x in (rows, columns))
    means, variances = (x[place] for x in rows.clusters.parameters())
    gains = np.full((len(of_rows), len(of_columns)), -np.inf)
    row_sides = np.zeros((len(of_columns), of_rows.shape[1]), bool)
    column_sides = np.zeros((len(of_rows), of_columns.shape[1]), bool)
    for k in np.flatnonzero(of_rows.sum(axis=1) > 1).tolist():
        stop_if_interrupted()
        members = np.flatnonzero(of_rows[k])
        band = _Band(table, members, of_columns)
        left, right = band.signs(means[k])
        gains[k] = band.gains(left, right, rows.clusters.objective.family, variances[k])
        row_sides[:, members], column_sides[k] = left.T, right.any(axis=1)
    # Noise alone gains about so much for each item that is cut.
    gains /= np.maximum(of_rows.sum(axis=1)[:, None] + of_columns.sum(axis=1), 1)
    return Checkerboards(rows.starts.at(slice(place, place + 1)), gains, row_sides, column_sides)


class _Band:
    """The blocks of one row cluster. Vectors have a column for each of these blocks."""

    def __init__(self, table: PreparedTable, members: np.ndarray, of_columns: np.ndarray) -> None:
        self.cells, self.inside = table.cells[members], of_columns.T
        self.counts = None if table.counts is None else table.counts[members]
        self.base, self.row_exposures = table.base, table.exposures[0][members, None]
        self.column_exposures = table.exposures[1][:, None] * self.inside

    def signs(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where the leading singular vectors of each centred block are positive."""
        across = self.cells, self.counts
        down = self.cells.T, None if self.counts is None else self.counts.T

        def product(cells: Any, counts: Any, vectors: np.ndarray) -> np.ndarray:
            # Once the block is centred, this puts its mean in the place of each missing cell.
            return cells @ vectors if counts is None else cells @ vectors - counts @ vectors * means

        right = arbitrary_direction(len(self.inside))[:, None] * self.column_exposures
        for _ in range(_POWER_STEPS):
            left = product(*across, _centred(right, self.column_exposures))
            left = _centred(left, self.row_exposures)
            right = product(*down, left) * self.inside
        return left > 0, _centred(right, self.column_exposures) > 0

    def gains(self, left: Any, right: Any, family: int, variances: np.ndarray) -> np.ndarray:
        """Return what each block's likelihood gains if its four quarters have their own means."""
        row_sides = np.array([left, ~left])
        column_sides = np.array([right, ~right & (self.inside > 0)])

        def quarters(layer: Any) -> np.ndarray:
            return np.stack(
                [np.einsum("ril,il->rl", row_sides, layer @ x) for x in column_sides], 1
            )

        sums, exposures = quarters(self.cells), self.row_exposures.T @ row_sides
        exposures = (
            self.base * exposures * np.einsum("sjl,jl->sl", column_sides, self.column_exposures)
        )
        if self.counts is not None:
            exposures += quarters(self.counts)

        def likelihood(sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
            means = sums / np.maximum(exposures, _families.TINY)
            for_sums, _, for_exposures = _families.scores(family, means, variances)
            return for_sums * sums + for_exposures * exposures

        whole = likelihood(sums.sum(axis=(0, 1)), exposures.sum(axis=(0, 1)))
        gains = likelihood(sums, exposures).sum(axis=(0, 1)) - whole
        return np.where((exposures > 0).all(axis=(0, 1)), gains, -np.inf)


def _centred(sums: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Turn each block's sums into rates less their weighted mean, of which the largest is 1."""
    mean = sums.sum(axis=0) / np.maximum(exposures.sum(axis=0), _families.TINY)
    rates = (sums - mean * exposures) / np.maximum(exposures, _families.TINY)
    return rates / np.maximum(np.abs(rates).max(axis=0), _families.TINY)
