"""Finding a checkerboard inside a block, which shows only when both axes are cut at once.

Two small clusters on a diagonal are one. Each of their rows has the same sum over the columns of
both, so no statistic of the rows tells them apart, and likewise for the columns.
"""

from typing import Any

import numpy as np

from gpucari import _families
from gpucari._support.threads import stop_if_interrupted
from gpucari.cluster._cuts import arbitrary_direction
from gpucari.cluster._moves import Moves, ranked, split
from gpucari.cluster._progress import Starts
from gpucari.cluster._tables import Table

_POWER_STEPS = 8


def checkerboards(
    table: Table, rows: Moves, columns: Moves, place: int, count: int
) -> tuple[Starts, list[np.ndarray]]:
    """Cut a row cluster and a column cluster of the start at `place`, for its `count` best blocks.

    Return those starts, and the clusters that were cut on each axis.
    """
    of_rows, of_columns = (x.clusters.memberships[place] for x in (rows, columns))
    variances = rows.clusters.parameters()[1][place]
    gains = np.full((len(of_rows), len(of_columns)), -np.inf)
    # For each block, the rows and the columns that lie on the second side of its cut.
    row_sides = np.zeros((len(of_columns), of_rows.shape[1]), bool)
    column_sides = np.zeros((len(of_rows), of_columns.shape[1]), bool)
    for k in np.flatnonzero(of_rows.sum(axis=1) > 1).tolist():
        stop_if_interrupted()
        members = np.flatnonzero(of_rows[k])
        band = _Band(table, members, of_columns)
        left, right = band.signs()
        gains[k] = band.gains(left, right, rows.clusters.stage.family, variances[k])
        row_sides[:, members], column_sides[k] = left.T, right.any(axis=1)
    # Noise alone gains about so much for each item that is cut.
    gains /= np.maximum(of_rows.sum(axis=1)[:, None] + of_columns.sum(axis=1), 1)
    blocks = ranked(gains.reshape(1, -1), slice(count))[1]
    cut = list(np.divmod(blocks, len(of_columns)))
    starts = split(rows.starts.at(np.full(len(blocks), place)), 0, cut[0], row_sides[cut[1]])
    return split(starts, 1, cut[1], column_sides[cut[0]]), cut


class _Band:
    """The blocks of one row cluster. Vectors have a column for each of these blocks."""

    def __init__(self, table: Table, members: np.ndarray, of_columns: np.ndarray) -> None:
        self.cells, self.inside = table.cells[members], of_columns.T
        self.row_exposures = table.exposures[0][members, None]
        self.column_exposures = table.exposures[1][:, None] * self.inside

    def signs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return where the leading singular vectors of each centred block are positive."""
        transposed = self.cells.T
        right = arbitrary_direction(len(self.inside))[:, None] * self.column_exposures
        for _ in range(_POWER_STEPS):
            left = _centred(self.cells @ _centred(right, self.column_exposures), self.row_exposures)
            right = (transposed @ left) * self.inside
        return left > 0, _centred(right, self.column_exposures) > 0

    def gains(self, left: Any, right: Any, family: int, variances: np.ndarray) -> np.ndarray:
        """Return what each block's likelihood gains if its four quarters have their own means."""
        row_sides = np.array([left, ~left])[:, None]
        column_sides = np.array([right, ~right]) * self.inside
        sums = (row_sides * np.array([self.cells @ x for x in column_sides])).sum(axis=2)
        exposures = (row_sides * self.row_exposures).sum(axis=2)
        exposures = exposures * (column_sides * self.column_exposures).sum(axis=1)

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
