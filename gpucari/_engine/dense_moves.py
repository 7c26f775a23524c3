"""The moves worth rating if the runs' tables are stored whole.

A score is nearly linear in the small changes that one move makes, so one matrix product estimates
all the moves. The formula itself is evaluated only for those that may be an item's best.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpucari._engine.moves import CACHED, HELD, LEAST_GAIN, TOO_MANY_CLUSTERS, Axis, Score
from gpucari._record import SQUARES, SQUARES_B
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room

_CELL_BYTES = 40  # a cell of a run's table in the present and the trial labels, and its estimates
_MOVE_BYTES = 24  # an item, a target and a gain


class DenseAxis(Axis):
    """A partition whose tables with the runs are one array."""

    def _count(self) -> None:
        require_room("the runs' tables", self.shape, _CELL_BYTES, TOO_MANY_CLUSTERS)
        # No count exceeds the size of a cluster.
        self.tables = np.zeros(self.shape, np.min_scalar_type(np.bincount(self.labels).max()))
        runs_at_once = max(CACHED // max(len(self.labels), self.tables[0].size), 1)
        for part in slices(len(self.runs), runs_at_once):
            self._count_some(part)

    def _count_some(self, part: slice) -> None:
        """Fill in the tables of some runs, with their margins and sums."""
        count, l, k = shape = self.tables[part].shape
        cells = (self.runs[part] + l * np.arange(count)[:, None]) * k + self.labels
        tables = np.bincount(cells.ravel(), minlength=count * l * k).reshape(shape)
        tables[:, 0] = 0
        self.tables[part] = tables
        self.sizes[part] = np.einsum("rji->ri", tables)
        self.sums[SQUARES, part] = np.einsum("rji,rji->r", tables, tables)
        self.sums[SQUARES_B, part] = (np.einsum("rji->rj", tables) ** 2).sum(axis=1)

    def _cells(self, rows: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        return self.tables.take(rows * self.shape[2] + clusters)

    def _slopes(self, score: Score) -> tuple[np.ndarray, np.ndarray, float]:
        """Return each run's slopes in the two arguments of `_change`, and their summed error.

        No move changes more pairs than a cluster has items. Over so short a range the error is
        nearly quadratic, so a multiple of its largest value on a grid bounds it. Near a formula's
        limit cases it is large or infinite, and then every move is tried.
        """
        count = len(self.tables)
        reach = int(self.sizes.max()) + 1
        both, ours = (np.indices((3, 3)).reshape(2, 1, 9) - 1) * reach
        with np.errstate(all="ignore"):
            grid = self._change(score, slice(0, count), both, ours)
        if not np.isfinite(grid).all():
            return np.zeros(count), np.zeros(count), math.inf
        by_both, by_ours = ((grid * x).sum(axis=1) / (x * x).sum() for x in (both, ours))
        errors = abs(grid - by_both[:, None] * both - by_ours[:, None] * ours).max(axis=1)
        rounding = (count + 8) * 2.0**-22 * reach * (abs(by_both) + abs(by_ours))  # of float32
        return by_both, by_ours, float((4 * errors + rounding + LEAST_GAIN).sum())

    def _promising(self, score: Score) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # This import is slow, so it waits until it is needed.
        from scipy.sparse import csr_array

        count, l, k = self.tables.shape
        require_room("the moves", (len(self.labels), k), _MOVE_BYTES, TOO_MANY_CLUSTERS)
        by_both, by_ours, error = self._slopes(score)
        worth = self.tables * by_both.astype(np.float32)[:, None, None]
        worth += (by_ours[:, None] * self.sizes).astype(np.float32)[:, None]
        worth[:, 0] = 0
        worth = worth.reshape(-1, k)
        # In its own cluster, an item has been counted as its own partner.
        itself = np.outer(by_both + by_ours, np.arange(l) > 0).ravel()
        first, second = _two_largest(worth)
        for part in slices(len(self.labels), max(min(CACHED // count, HELD // k), 1)):
            rows = self.runs[:, part] + l * np.arange(count)[:, None]
            sources = self.labels[part]
            here = worth.take(rows * k + sources)
            top = first.take(rows)
            staying = here.sum(axis=0, dtype=float) - itself.take(rows).sum(axis=0)
            # Most items would stay even if each run could send them to the best other cluster.
            # That is the second best if the item's own is the best, and otherwise the best.
            bounds = np.minimum(top, top - here + second.take(rows))
            items = np.flatnonzero(bounds.sum(axis=0) + error > staying)
            rows = rows[:, items].T.ravel()
            each = np.arange(len(items) + 1)
            members = np.ones(len(rows), np.float32), rows, each * count
            estimates = csr_array(members, (len(items), len(worth))) @ worth
            estimates[each[:-1], sources[items]] = np.nan
            best = np.fmax.reduce(estimates, axis=1)
            least = np.where(best + error > staying[items], best - 2 * error, np.inf)
            close, targets = np.divmod(np.flatnonzero(estimates >= least[:, None]), k)
            if len(close):
                yield items[close] + part.start, targets


def _two_largest(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's largest value, and its next largest."""
    at = np.arange(len(values)), values.argmax(axis=1)
    first = values[at]
    values[at] = -np.inf
    second = values[at[0], values.argmax(axis=1)]
    values[at] = first
    return first, second
