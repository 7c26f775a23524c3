"""Splits and merges of clusters, which are ranked from the blocks' sums before any is fitted.

An *exchange* splits one cluster and merges two, so it keeps their number, as in the split-and-merge
EM of Ueda and others (2000). A *transfer* moves single items, as in Hartigan's k-means (1975).
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices
from gpucari._support.threads import run_tasks
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.state import Starts
from gpucari.cluster._search.clusters import Clusters
from gpucari.cluster._search.cuts import Cuts, best_cuts

# So many statistics of trial clusters are rated at once, which keeps them in the cache.
_STATISTICS_AT_ONCE = 2**16
# Exchanges are made of so many of the best cuts, each with so many of the best merges after it.
_CUTS = 6
_MERGES_PER_CUT = 2
# Rating the moves reads the table about as often as so many starts do in their first turn.
_STARTS_OF_EQUAL_COST = 16


class _Exchanges(NamedTuple):
    """Moves that cut one cluster and merge two. All have the shape (starts, moves)."""

    gains: np.ndarray  # in the criterion before any step, or -inf if the move is hopeless
    cut: np.ndarray
    first: np.ndarray
    second: np.ndarray  # the part that was cut off counts as one more cluster


class _Transfers(NamedTuple):
    """Each item's best move. All have the shape (starts, items)."""

    gains: np.ndarray  # if it alone moved
    sources: np.ndarray
    destinations: np.ndarray


class Moves:
    """The moves on one axis of some starts. They are judged on the items' likeliest labels."""

    def __init__(self, batch: Batch, objective: Objective, starts: Starts, axis: int) -> None:
        self.starts = starts
        self.axis = axis
        self.clusters = Clusters(batch, objective, starts, axis)

    @functools.cached_property
    def cuts(self) -> Cuts:
        """The best cut of each cluster."""
        return best_cuts(self.clusters)

    @functools.cached_property
    def cut_gains(self) -> np.ndarray:
        """What each of them adds to the criterion before any step."""
        labels_after = self.clusters.label_likelihoods(self.cuts.parts).sum(axis=2)
        labels_before = self.clusters.label_likelihoods(self.clusters.totals)
        return self.cuts.gains + labels_after - labels_before

    @functools.cached_property
    def merge_gains(self) -> np.ndarray:
        """The same for merging each pair of clusters, in the order of ``numpy.triu_indices``."""
        totals = self.clusters.totals
        first, second = _pairs_of(self.clusters.n_clusters)
        alone = self.clusters.criteria(totals)
        gains = -alone[:, first] - alone[:, second]
        for chunk in slices(len(first), max(_STATISTICS_AT_ONCE // totals[:, 0].size, 1)):
            together = totals[:, first[chunk]] + totals[:, second[chunk]]
            gains[:, chunk] += self.clusters.criteria(together)
        return gains

    def splits(self, ranks: slice) -> Starts:
        """Return the starts with one more cluster, for the cuts of these ranks."""
        indices, cut = ranked(self.cut_gains, ranks)
        return split(self.starts.at(indices), self.axis, cut, self.cuts.beyond[indices])

    def merges(self, ranks: slice, just_cut: np.ndarray | None = None) -> Starts:
        """Return the starts with one cluster fewer, for the merges of these ranks.

        A cluster that was `just_cut` is not merged with the last one, which was cut off from it.
        """
        gains = self.merge_gains
        first, second = _pairs_of(self.clusters.n_clusters)
        if just_cut is not None:
            undoes_cut = (first == just_cut[:, None]) & (second == self.clusters.n_clusters - 1)
            gains = np.where(undoes_cut, -np.inf, gains)
        indices, pairs = ranked(gains, ranks)
        return _merged(self.starts.at(indices), self.axis, first[pairs], second[pairs])

    def many_splits(self, count: int) -> np.ndarray:
        """Return the memberships after each start's best cuts, of which there are so many."""
        memberships = self.starts.memberships[self.axis]
        starts = np.arange(len(memberships))[:, None]
        cut = np.argsort(-self.cut_gains, axis=1, kind="stable")[:, :count]
        cut_off = memberships[starts, cut] * self.cuts.beyond[:, None]
        grown = np.concatenate([memberships, cut_off], axis=1)
        grown[starts, cut] -= cut_off
        return grown

    def disjoint_merges(self, start: int) -> Iterator[tuple[int, int, float]]:
        """Yield one start's merges with their gains, the best first, and no cluster in two."""
        first, second = _pairs_of(self.clusters.n_clusters)
        gains = self.merge_gains[start]
        is_used = np.zeros(self.clusters.n_clusters, bool)
        for pair in np.argsort(-gains, kind="stable"):
            if not (is_used[first[pair]] or is_used[second[pair]]):
                is_used[first[pair]] = is_used[second[pair]] = True
                yield first[pair], second[pair], gains[pair]

    def many_merges(self, count: int) -> np.ndarray:
        """Return the memberships after the first so many `disjoint_merges` of each start."""
        memberships = self.starts.memberships[self.axis].copy()
        is_kept = np.ones(memberships.shape[:2], bool)
        for start in range(len(memberships)):
            for kept, gone, _ in itertools.islice(self.disjoint_merges(start), count):
                memberships[start, kept] += memberships[start, gone]
                is_kept[start, gone] = False
        return memberships[is_kept].reshape(len(memberships), -1, memberships.shape[2])

    def exchanges(self, ranks: slice, wanted: np.ndarray) -> Starts:
        """Return those starts that are `wanted`, after the exchanges of these ranks.

        Merging an empty cluster loses nothing, so this also revives empty clusters.
        """
        moves = self._exchanges
        chosen = ranked(np.where(wanted[:, None], moves.gains, -np.inf), ranks)
        indices = chosen[0]
        beyond = self.cuts.beyond[indices]
        grown = split(self.starts.at(indices), self.axis, moves.cut[chosen], beyond)
        return _merged(grown, self.axis, moves.first[chosen], moves.second[chosen])

    def transfers(self, shares: tuple[float, ...], wanted: np.ndarray) -> Starts:
        """Return the `wanted` hard starts, with some items moved to their second-best cluster.

        An E-step scores an item by parameters that the item has helped to set, and so misses some
        that would gain by moving. Those move, and so do these `shares` of the items that lose the
        least, because several may gain together. There is a start for each share.
        """
        indices = np.flatnonzero(wanted)
        gains, sources, destinations = (field[indices, None] for field in self._transfers)
        n_items = gains.shape[2]
        n_moved = (np.array(shares) * n_items).astype(np.intp)
        best_first = -np.sort(-gains[:, 0], axis=1)
        thresholds = np.minimum(best_first[:, n_moved, None], 0)
        labels = np.where((gains >= thresholds) & (gains > -np.inf), destinations, sources)
        memberships = one_hot(labels.reshape(-1, n_items), self.clusters.n_clusters)
        return self.starts.at(indices.repeat(len(shares))).with_memberships(self.axis, memberships)

    @functools.cached_property
    def _transfers(self) -> _Transfers:
        clusters = self.clusters
        totals = clusters.totals
        starts = np.arange(len(totals))[:, None]
        before = clusters.criteria(totals)
        sources = clusters.memberships.argmax(axis=1).astype(label_dtype(clusters.n_clusters))
        gains = np.empty(sources.shape)
        destinations = np.empty_like(sources)
        for chunk in slices(sources.shape[1], max(_STATISTICS_AT_ONCE // totals.size, 1)):
            items = clusters.statistics.values[..., chunk].mT
            labels = sources[:, chunk]
            joining = clusters.criteria(totals[:, None] + items[:, :, None]) - before[:, None]
            np.put_along_axis(joining, labels[..., None], -np.inf, axis=2)
            rest = totals[starts, labels] - items
            is_alone = rest[..., clusters.statistics.layout.size] == 0
            rest[is_alone] = 0  # and not rounding errors
            leaving = np.where(is_alone, -np.inf, clusters.criteria(rest) - before[starts, labels])
            gains[:, chunk] = leaving + joining.max(axis=2)
            destinations[:, chunk] = joining.argmax(axis=2)
        return _Transfers(gains, sources, destinations)

    @functools.cached_property
    def _exchanges(self) -> _Exchanges:
        totals = self.clusters.totals
        n_starts, n_clusters, n_statistics = totals.shape
        starts = np.arange(n_starts)[:, None]
        cut = np.argsort(-self.cut_gains, axis=1, kind="stable")[:, :_CUTS]

        # The totals after each of those cuts, with the second part as one more cluster.
        parts = self.cuts.parts[starts, cut]
        grown = np.empty((*cut.shape, n_clusters + 1, n_statistics))
        grown[:, :, :-1] = totals[:, None]
        grown[starts, np.arange(cut.shape[1]), cut] = parts[:, :, 0]
        grown[:, :, -1] = parts[:, :, 1]

        first, second = _pairs_of(n_clusters + 1)
        merge_gains = self._merge_gains_after(cut, grown)[..., first, second]
        pairs = np.argsort(-merge_gains, axis=2, kind="stable")[..., :_MERGES_PER_CUT]
        merge_gains = np.take_along_axis(merge_gains, pairs, axis=2)

        # EM improves on a cut, but rarely by more than its labels cost.
        has_hope = self.cuts.gains[starts, cut, None] + merge_gains > 0
        gains = np.where(has_hope, self.cut_gains[starts, cut, None] + merge_gains, -np.inf)
        fields = gains, cut.repeat(pairs.shape[2], axis=1), first[pairs], second[pairs]
        return _Exchanges(*(field.reshape(n_starts, -1) for field in fields))

    def _merge_gains_after(self, cut: np.ndarray, grown: np.ndarray) -> np.ndarray:
        """Return a square of the merges' gains after each cut. Only its parts are rated anew."""
        n_clusters = self.clusters.n_clusters
        gains = np.empty((*cut.shape, n_clusters + 1, n_clusters + 1))
        first, second = _pairs_of(n_clusters)
        gains[..., first, second] = self.merge_gains[:, None]
        starts, ranks = np.indices(cut.shape)
        alone = self.clusters.criteria(grown)
        for part in (cut, n_clusters):
            together = self.clusters.criteria(grown + grown[starts, ranks, part][:, :, None])
            with_part = together - alone - alone[starts, ranks, part][..., None]
            gains[starts, ranks, part, :] = with_part
            gains[starts, ranks, :, part] = with_part
        gains[starts, ranks, cut, n_clusters] = -np.inf  # which would undo the cut
        return gains


def moves_on_both_axes(
    runner: EMRunner, objective: Objective, starts: Starts, with_cuts: bool = True
) -> list[Moves]:
    """Rate the cuts, or else the merges, of the rows and of the columns, on a thread each."""
    both_axes: dict[int, Moves] = {}

    def rate(axis: int) -> None:
        moves = Moves(runner.host, objective, starts, axis)
        _ = moves.cut_gains if with_cuts else moves.merge_gains  # which are then cached
        both_axes[axis] = moves

    run_tasks(rate, (0, 1), runner.threads_for(len(starts.table_indices) * _STARTS_OF_EQUAL_COST))
    return [both_axes[0], both_axes[1]]


@functools.lru_cache(16)
def _pairs_of(n_clusters: int) -> tuple[np.ndarray, ...]:
    """Return the first and the second members of all pairs of so many clusters."""
    return np.triu_indices(n_clusters, 1)


def ranked(gains: np.ndarray, ranks: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the gains with these ranks in each row, except for -inf."""
    order = np.argsort(-gains, axis=1, kind="stable")[:, ranks]
    rows, kept = np.nonzero(np.take_along_axis(gains, order, axis=1) > -np.inf)
    return rows, order[rows, kept]


def split(starts: Starts, axis: int, cut: np.ndarray, beyond: np.ndarray) -> Starts:
    """Move the items `beyond` from each start's cluster `cut` to a new last one."""
    memberships = starts.memberships[axis]
    indices = np.arange(len(cut))
    cut_off = memberships[indices, cut] * beyond
    grown = np.concatenate([memberships, cut_off[:, None]], axis=1)
    grown[indices, cut] -= cut_off
    return starts.with_memberships(axis, grown)


def _merged(starts: Starts, axis: int, first: np.ndarray, second: np.ndarray) -> Starts:
    """Add each start's `second` cluster to its `first`. The last one takes the free place."""
    memberships = starts.memberships[axis].copy()
    indices = np.arange(len(first))
    memberships[indices, first] += memberships[indices, second]
    memberships[indices, second] = memberships[:, -1]
    return starts.with_memberships(axis, np.ascontiguousarray(memberships[:, :-1]))
