"""Splits and merges of clusters, which are ranked from the blocks' sums before any is fitted."""

import functools
from typing import NamedTuple

import numpy as np

from gpucari._support.arrays import label_dtype
from gpucari._support.chunks import slices
from gpucari.cluster._data.batch import Batch
from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import Starts
from gpucari.cluster._em.statistics import Clusters
from gpucari.cluster._search.cuts import Cuts, best_cuts

_STATISTICS = 2**16  # of the trial clusters that are rated at once
_CUTS, _MERGES = 6, 2  # the best cuts that exchanges are made of, and the merges for each


class Exchanges(NamedTuple):
    """Moves that cut one cluster and merge two. All have the shape (starts, moves)."""

    gains: np.ndarray  # in the criterion before any step, or -inf if the move is hopeless
    cut: np.ndarray
    first: np.ndarray
    second: np.ndarray  # the part that was cut off counts as one more cluster


class Moves:
    """The moves on one axis of some starts. They are judged on the items' likeliest labels."""

    def __init__(self, batch: Batch, objective: Objective, starts: Starts, axis: int) -> None:
        self.starts, self.axis = starts, axis
        self.clusters = Clusters(batch, objective, starts, axis)

    @functools.cached_property
    def cuts(self) -> Cuts:
        """The best cut of each cluster."""
        return best_cuts(self.clusters)

    @functools.cached_property
    def cut_gains(self) -> np.ndarray:
        """What each of them adds to the criterion before any step."""
        labels = self.clusters.label_likelihoods
        return self.cuts.gains + labels(self.cuts.parts).sum(axis=2) - labels(self.clusters.totals)

    @functools.cached_property
    def merge_gains(self) -> np.ndarray:
        """The same for merging each pair of clusters, in the order of ``numpy.triu_indices``."""
        return self._merge_gains(self.clusters.totals)

    def splits(self, ranks: slice) -> Starts:
        """Return the starts with one more cluster, for the cuts of these ranks."""
        places, cut = ranked(self.cut_gains, ranks)
        return split(self.starts.at(places), self.axis, cut, self.cuts.beyond[places])

    def merges(self, ranks: slice, apart: np.ndarray | None = None) -> Starts:
        """Return the starts with one cluster fewer, for the merges of these ranks.

        A start's cluster `apart` has just been cut, and is not put together again.
        """
        gains, count = self.merge_gains, self.clusters.totals.shape[1]
        first, second = pairs_of(count)
        if apart is not None:
            gains = np.where((first == apart[:, None]) & (second == count - 1), -np.inf, gains)
        places, pairs = ranked(gains, ranks)
        return _merged(self.starts.at(places), self.axis, first[pairs], second[pairs])

    def exchanges(self, ranks: slice, wanted: np.ndarray) -> Starts:
        """Return those starts that are `wanted`, after the exchanges of these ranks.

        Merging a dead cluster loses nothing, so this also revives dead clusters.
        """
        moves = self._exchanges
        places, _ = chosen = ranked(np.where(wanted[:, None], moves.gains, -np.inf), ranks)
        grown = split(
            self.starts.at(places), self.axis, moves.cut[chosen], self.cuts.beyond[places]
        )
        return _merged(grown, self.axis, moves.first[chosen], moves.second[chosen])

    def transfers(self, shares: tuple[float, ...], wanted: np.ndarray) -> Starts:
        """Return the `wanted` hard starts, with some items moved to their second-best cluster.

        A step scores an item by parameters that the item has helped to set, and so misses some that
        would gain by moving. Those move, and so do these `shares` of the items that lose the least,
        because several may gain together.
        """
        places = np.flatnonzero(wanted)
        gains, labels, seconds = (x[places, None] for x in self._transfers)
        counts = (np.array(shares) * gains.shape[2]).astype(np.intp)
        least = np.minimum(-np.sort(-gains[:, 0], axis=1)[:, counts, None], 0)
        new = np.where((gains >= least) & (gains > -np.inf), seconds, labels)
        own = one_hot(new.reshape(-1, gains.shape[2]), self.clusters.totals.shape[1])
        return self.starts.at(places.repeat(len(shares))).with_memberships(self.axis, own)

    @functools.cached_property
    def _transfers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each item, what its best move alone would gain, its label, and that move's."""
        clusters, totals = self.clusters, self.clusters.totals
        each, before = np.arange(len(totals))[:, None], self._worth(totals)
        labels = clusters.memberships.argmax(axis=1).astype(label_dtype(totals.shape[1]))
        gains, seconds = np.empty(labels.shape), np.empty_like(labels)
        for run in slices(labels.shape[1], max(_STATISTICS // totals.size, 1)):
            items, own = clusters.statistics.values[..., run].mT, labels[:, run]
            joining = self._worth(totals[:, None] + items[:, :, None]) - before[:, None]
            np.put_along_axis(joining, own[..., None], -np.inf, axis=2)
            rest = totals[each, own] - items
            is_alone = rest[..., clusters.statistics.layout.size] == 0
            rest[is_alone] = 0  # and not rounding errors
            leaving = np.where(is_alone, -np.inf, self._worth(rest) - before[each, own])
            gains[:, run], seconds[:, run] = leaving + joining.max(axis=2), joining.argmax(axis=2)
        return gains, labels, seconds

    @functools.cached_property
    def _exchanges(self) -> Exchanges:
        totals = self.clusters.totals
        each, count = np.arange(len(totals))[:, None], totals.shape[1]
        cut = np.argsort(-self.cut_gains, axis=1, kind="stable")[:, :_CUTS]
        grown = np.empty((*cut.shape, count + 1, totals.shape[2]))
        grown[:, :, :-1], parts = totals[:, None], self.cuts.parts[each, cut]
        grown[each, np.arange(cut.shape[1]), cut], grown[:, :, -1] = parts[:, :, 0], parts[:, :, 1]
        merges, (first, second) = self._merge_gains(grown), pairs_of(count + 1)
        merges[(first == cut[..., None]) & (second == count)] = -np.inf
        pairs = np.argsort(-merges, axis=2, kind="stable")[..., :_MERGES]
        merges = np.take_along_axis(merges, pairs, axis=2)
        # Fitting improves on a cut, but rarely by more than its labels cost.
        has_hope = self.cuts.gains[each, cut, None] + merges > 0
        gains = np.where(has_hope, self.cut_gains[each, cut, None] + merges, -np.inf)
        fields = gains, cut.repeat(pairs.shape[2], axis=1), first[pairs], second[pairs]
        return Exchanges(*(x.reshape(len(totals), -1) for x in fields))

    def _merge_gains(self, totals: np.ndarray) -> np.ndarray:
        """Rate every pair of the clusters, which lie along the last axis but one."""
        alone, (first, second) = self._worth(totals), pairs_of(totals.shape[-2])
        gains = -alone[..., first] - alone[..., second]
        for run in slices(len(first), max(_STATISTICS // totals[..., 0, :].size, 1)):
            gains[..., run] += self._worth(totals[..., first[run], :] + totals[..., second[run], :])
        return gains

    def _worth(self, totals: np.ndarray) -> np.ndarray:
        return self.clusters.likelihoods(totals) + self.clusters.label_likelihoods(totals)


@functools.lru_cache(16)
def pairs_of(count: int) -> tuple[np.ndarray, ...]:
    """Return the first and the second members of all pairs of so many clusters."""
    return np.triu_indices(count, 1)


def ranked(gains: np.ndarray, ranks: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the gains with these ranks in each row, except for -inf."""
    order = np.argsort(-gains, axis=1, kind="stable")[:, ranks]
    places, kept = np.nonzero(np.take_along_axis(gains, order, axis=1) > -np.inf)
    return places, order[places, kept]


def split(starts: Starts, axis: int, cut: np.ndarray, beyond: np.ndarray) -> Starts:
    """Move the items `beyond` from each start's cluster `cut` to a new last one."""
    own, each = starts.memberships[axis], np.arange(len(cut))
    grown = np.concatenate([own, (own[each, cut] * beyond)[:, None]], axis=1)
    grown[each, cut] -= grown[:, -1]
    return starts.with_memberships(axis, grown)


def _merged(starts: Starts, axis: int, first: np.ndarray, second: np.ndarray) -> Starts:
    """Add each start's `second` cluster to its `first`. The last one takes the free place."""
    own, each = starts.memberships[axis].copy(), np.arange(len(first))
    own[each, first] += own[each, second]
    own[each, second] = own[:, -1]
    return starts.with_memberships(axis, np.ascontiguousarray(own[:, :-1]))
