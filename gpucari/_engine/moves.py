"""Rating the move of each item to another cluster, by a pair-counting index with many runs.

Those indices see a pair of partitions only through three sums of squares. When an item moves, each
run's sums change by amounts that follow from two cells of its contingency table and two margins.
"""

import abc
import functools
from collections.abc import Callable, Iterator

import numpy as np

from gpucari._record import ITEMS, SQUARES, SQUARES_A, Record
from gpucari._support.chunks import slices

LEAST_GAIN = 1e-13  # of the mean score; a smaller one may be a rounding error
HELD = 2**19  # labels, or moves, that are worked on together
CACHED = 2**16  # labels, or cells, that are counted while they stay in the cache
TOO_MANY_CLUSTERS = "a consensus by this metric needs fewer clusters"

Score = Callable[[np.ndarray, Record], np.ndarray]  # of some runs, given their records on one axis


def first_largest(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the position of the first largest value in each of some sorted groups."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    largest = np.fmax.reduceat(values, starts).repeat(np.diff(starts, append=len(groups)))
    positions = np.flatnonzero(values == largest)
    return positions[np.diff(groups[positions], prepend=-1) > 0]


class Axis(abc.ABC):
    """A partition of one axis, and its contingency table with each run.

    The tables have the shape (runs, a run's clusters, our clusters). Their first row is empty,
    because in the runs 0 marks a dropped item. A subclass stores them, and lists the moves that
    may be an item's best.
    """

    def __init__(self, runs: np.ndarray, labels: np.ndarray, limit: float) -> None:
        """Count the tables. Below the `limit` of clusters, they get an empty one at the end."""
        _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        self.runs = runs
        self.labels = firsts.argsort().argsort()[codes]
        self.limit = limit
        self.shape = len(runs), int(runs.max()) + 1, int(min(len(firsts) + 1, limit))
        self.sizes = np.empty(self.shape[::2], np.int64)  # of our clusters, without dropped items
        self.sums = np.empty((4, len(runs)), np.int64)
        self._count()
        self.sums[ITEMS] = self.sizes.sum(axis=1)
        self.sums[SQUARES_A] = (self.sizes**2).sum(axis=1)

    @abc.abstractmethod
    def _count(self) -> None:
        """Fill in the tables, the sizes, and the sums of the squared cells and rows."""

    @abc.abstractmethod
    def _cells(self, rows: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """Return some cells, given their rows in all the tables one below the other."""

    @abc.abstractmethod
    def _promising(self, score: Score) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield, as sorted items and their targets, the moves that may be an item's best."""

    def with_labels(self, labels: np.ndarray) -> "Axis":
        """Return another partition, beside the same runs."""
        return type(self)(self.runs, labels, self.limit)

    def best_moves(self, score: Score) -> tuple[np.ndarray, np.ndarray]:
        """Return the cluster where each item adds most to the sum of the scores, and how much.

        An item that no move helps may get its own cluster and 0.
        """
        count, _, k = self.shape
        n = len(self.labels)
        targets = self.labels.copy()
        best = np.zeros(n)
        for items, clusters in self._promising(score):
            gains = np.zeros(len(items))
            group = max(HELD // (n * k), 1)
            # The grouping of this sum decides its last bits, and so the winner among equal moves.
            for part in slices(count, group * max(CACHED // 4 // (group * len(items)), 1)):
                effects = self._effects(score, part, items, clusters)
                for runs in slices(len(effects), group):
                    gains += functools.reduce(np.add, effects[runs])
            winners = first_largest(gains, items)
            targets[items[winners]] = clusters[winners]
            best[items[winners]] = gains[winners]
        return targets, best

    def _effects(
        self, score: Score, part: slice, items: np.ndarray, targets: np.ndarray
    ) -> np.ndarray:
        """Return what each move adds to the score of each of some runs."""
        sources = self.labels[items]
        theirs = self.runs[part, items]
        sizes = self.sizes[part]
        rows = theirs + self.shape[1] * np.arange(part.start, part.stop)[:, None]
        cells = self._cells(rows, targets).astype(np.int64) - self._cells(rows, sources)
        margins = sizes.take(targets, axis=1) - sizes.take(sources, axis=1)
        return np.where(theirs > 0, self._changes(score, part, cells + 1, margins + 1), 0)

    def _changes(self, score: Score, part: slice, both: np.ndarray, ours: np.ndarray) -> np.ndarray:
        """Return `_change` for many moves. Pairs of numbers that repeat are worked out once."""
        lows = both.min(), ours.min()
        spans = int(both.max() - lows[0]) + 1, int(ours.max() - lows[1]) + 1
        if spans[0] * spans[1] >= both.shape[1]:
            return self._change(score, part, both, ours)
        every_both, every_ours = np.indices(spans).reshape(2, 1, -1)
        with np.errstate(all="ignore"):  # no move has some of these pairs
            changes = self._change(score, part, every_both + lows[0], every_ours + lows[1])
        firsts = changes.shape[1] * np.arange(len(changes))[:, None]
        return changes.take(firsts + (both - lows[0]) * spans[1] + (ours - lows[1]))

    def _change(self, score: Score, part: slice, both: np.ndarray, ours: np.ndarray) -> np.ndarray:
        """Return the change in some runs' scores if more pairs lie together, in both or in ours."""
        runs = np.arange(part.start, part.stop)[:, None]
        sums = list(self.sums[:, part, None])
        present = score(runs, Record(sums))
        sums[SQUARES] = sums[SQUARES] + 2 * both
        sums[SQUARES_A] = sums[SQUARES_A] + 2 * ours
        return score(runs, Record(sums)) - present
