"""Ranking runs by their agreement, and improving on the best by votes and moves.

The runs come as codes, which count their sorted labels from 1. The code 0 marks a dropped item.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._engine.alignment import Alignment, renamed_pair
from gpucari._engine.all_pairs import pairwise_stacks
from gpucari._engine.batches import score_stacks
from gpucari._engine.local_search import best_partition
from gpucari._engine.merging import merged_down
from gpucari._engine.moves import LEAST_GAIN
from gpucari._indices.catalogue import Index
from gpucari._indices.formulas import items
from gpucari._indices.requests import Request
from gpucari._inputs.encoding import Dropping
from gpucari._inputs.stacks import ArrayStack, Stack, as_places
from gpucari._record import Needs
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar

_VOTE_BYTES = 16  # an int64 in the tally, and one in the count of a chunk of runs
_BAND_PAIRS = 2**22  # the scores that are held at a time
_VOTE_LABELS = 2**22  # the labels that are aligned at a time


class Runs(NamedTuple):
    """One axis of the runs, whose codes lie below `k`, and are 0 where they `drop` an item."""

    codes: np.ndarray
    k: int
    drop: bool

    def stack(self, codes: np.ndarray) -> Stack:
        """Return some codes of this axis, to be scored."""
        stack = ArrayStack("runs", codes)
        stack.dropping = Dropping(False, (0,)) if self.drop else None
        return stack


def _means(values: np.ndarray) -> np.ndarray:
    """Average over the last axis, without the pairs that share no item."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=-1, where=known) / known.sum(axis=-1)


def rank_runs(axes: list[Runs], request: Request, backend: Backend, progress: bool) -> np.ndarray:
    """Order the runs by their mean score against all, without holding all the pairs at once."""
    (index,) = request.indices.values()
    count = len(axes[0].codes)
    sums = np.zeros(count)
    known = np.zeros(count, np.int64)

    def add(down: slice, values: np.ndarray) -> None:
        scored = ~np.isnan(values)
        sums[down] += values.sum(axis=1, where=scored)
        known[down] += scored.sum(axis=1)

    with progress_bar(progress, count, "run") as advance:
        for band in slices(count, max(_BAND_PAIRS // count, 1)):
            rest = slice(band.start if index.symmetric else 0, count)
            in_band = tuple(x.stack(x.codes[band]) for x in axes)
            others = in_band if rest == band else tuple(x.stack(x.codes[rest]) for x in axes)
            values = pairwise_stacks(in_band, others, request, backend, False, quiet=True)
            add(band, values)
            if index.symmetric:
                add(slice(band.stop, count), values[:, band.stop - band.start :].T)
            advance(band.stop - band.start)
    if not known.any():
        raise ValueError("no run has an item left after dropping")
    means = sums / np.maximum(known, 1) * (1 if index.higher_is_better else -1)
    means[known == 0] = -np.inf
    # Of means that are equal up to rounding, the first run is the medoid.
    means[np.argmax(means >= means.max() - 1e-14)] = np.inf
    return np.argsort(-means, kind="stable")[: np.count_nonzero(known)]


class Found(NamedTuple):
    """A consensus: for each axis its codes and their support, and its mean score."""

    codes: list[np.ndarray]
    support: list[np.ndarray]
    score: float


class Search(NamedTuple):
    """The search for a consensus of some runs, whose `ranking` begins with their medoid."""

    axes: list[Runs]
    ranking: np.ndarray
    request: Request
    backend: Backend

    def best(self, limits: Sequence[float]) -> Found:
        """Improve on the medoid, and end with at most the limit of clusters on each axis.

        The search goes without limits first, so that one which is not reached changes nothing.
        """
        medoid = [_completed(x, self.ranking, self.backend) for x in self.axes]
        free = self._improved(medoid, [math.inf] * len(limits))
        within_limits = list(map(_within_limit, self.axes, free.codes, limits))
        if all(map(np.array_equal, within_limits, free.codes)):
            return free
        starts = within_limits, list(map(_within_limit, self.axes, medoid, limits))
        start = max(starts, key=lambda codes: self._sign * self._mean_score(codes))
        return self._improved(start, limits)

    @property
    def _index(self) -> Index:
        (index,) = self.request.indices.values()
        return index

    @property
    def _sign(self) -> int:
        return 1 if self._index.higher_is_better else -1

    def _improved(self, codes: list[np.ndarray], limits: Sequence[float]) -> Found:
        """Improve some codes by votes, which add no cluster, and then by moves."""
        winners, support = self._voted(codes)
        score = self._mean_score(codes)
        while self._sign * (new := self._mean_score(winners)) > self._sign * score:
            codes = winners
            score = new
            winners, support = self._voted(codes)
        # The local search needs an index that depends on the sums of squares alone.
        if self._index.needs is Needs.NOTHING and self._index.formula is not items:
            moved = _moved(self.axes, codes, self.ranking, self._index, limits)
            if (new := self._mean_score(moved)) > score + LEAST_GAIN:
                return Found(moved, self._voted(moved)[1], new)
        return Found(codes, support, score)

    def _mean_score(self, codes: list[np.ndarray]) -> float:
        runs = tuple(x.stack(x.codes) for x in self.axes)
        candidate = tuple(x.stack(labels) for x, labels in zip(self.axes, codes, strict=True))
        scores = score_stacks(candidate, runs, self.request, self.backend, False, quiet=True)
        (values,) = scores.values()
        return float(_means(values))

    def _voted(self, codes: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        both = zip(self.axes, codes, strict=True)
        ballots = [_vote(runs, labels, self.backend) for runs, labels in both]
        return [winners for winners, _ in ballots], [support for _, support in ballots]


def _within_limit(runs: Runs, codes: np.ndarray, limit: float) -> np.ndarray:
    """Merge clusters down to the limit. Items that all runs drop stay out."""
    if np.count_nonzero(np.unique(codes)) <= limit:
        return codes
    placed = np.flatnonzero(codes)
    merged = codes.copy()
    merged[placed] = merged_down(runs.codes[:, placed], codes[placed], limit)
    return _in_free_codes(merged, runs.k)


def _completed(runs: Runs, ranking: np.ndarray, backend: Backend) -> np.ndarray:
    """Return the medoid, with a label for each item that it drops and some other run does not."""
    labels = runs.codes[ranking[0]].astype(np.int64)
    known = runs.codes.any(axis=0)
    while (lacking := known & (labels == 0)).any():
        winners = _vote(runs, labels, backend)[0]
        if winners[lacking].any():
            labels[lacking] = winners[lacking]
            continue
        # These items lie in clusters that match none so far, so the best run that has some of them
        # brings its own.
        order = np.append(ranking, np.arange(len(runs.codes)))
        has_some = np.count_nonzero(runs.codes[:, lacking], axis=1) > 0
        source = runs.codes[order[has_some[order]][0]] * lacking
        shift = np.isin(source, labels[labels > 0]) * max(labels.max() + 1, runs.k)
        labels = _in_free_codes(labels + source + shift, runs.k)
    return labels


def _in_free_codes(labels: np.ndarray, k: int) -> np.ndarray:
    """Give the clusters from `k` on the lowest codes that are free, so that few need new names."""
    is_new = labels >= k
    clusters, places = np.unique(labels[is_new], return_inverse=True)
    free = np.setdiff1d(np.arange(1, k + len(clusters)), labels[~is_new])
    labels[is_new] = free[places]
    return labels


def _moved(
    axes: list[Runs],
    voted: list[np.ndarray],
    ranking: np.ndarray,
    index: Index,
    limits: Sequence[float],
) -> list[np.ndarray]:
    """Search from the vote and from the next-best runs. Items that all runs drop stay out."""
    placed = {axis: np.flatnonzero(voted[axis]) for axis in index.axes}
    runs = [axes[axis].codes[:, kept] for axis, kept in placed.items()]
    moved = list(voted)
    first = [voted[axis][kept] for axis, kept in placed.items()]
    found = best_partition(index.formula, runs, first, ranking[1:], [limits[x] for x in placed])
    for (axis, kept), labels in zip(placed.items(), found, strict=True):
        # Clusters take the vote's codes where they match.
        k = max(axes[axis].k, int(voted[axis].max()) + 1)
        moved[axis] = voted[axis].copy()
        matched = renamed_pair(voted[axis][kept], labels, k, False)
        moved[axis][kept] = _in_free_codes(matched, axes[axis].k)
    return moved


def _vote(runs: Runs, labels: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
    """Align the runs to `labels`. Return each item's commonest label, and its support."""
    count, n = runs.codes.shape
    each = np.arange(len(labels))
    used = np.union1d(labels, [0])
    place = np.searchsorted(used, labels)
    require_room("the votes", (n, len(used)), _VOTE_BYTES, "a consensus needs fewer clusters")
    votes = np.zeros((n, len(used)), np.int64)
    voters = np.count_nonzero(runs.codes, axis=0)
    target = as_places(ArrayStack("the consensus", place), len(used))
    for part in slices(count, max(_VOTE_LABELS // n, 1)):
        sources = as_places(ArrayStack("runs", runs.codes[part]), runs.k)
        alignment = Alignment(target, sources, len(used), runs.k, backend, runs.drop)
        # An item in a cluster with no match counts as a voter, and votes as a dropped one does.
        codes = np.arange(alignment.largest + 1)
        aligned = alignment.relabelled(codes * (codes < len(used))) + each * len(used)
        votes += np.bincount(aligned.ravel(), minlength=votes.size).reshape(votes.shape)
    votes[:, 0] = 0
    for_label = votes[each, place]
    most = votes.max(axis=1)
    with np.errstate(invalid="ignore"):
        return np.where(most > for_label, used[votes.argmax(axis=1)], labels), for_label / voters
