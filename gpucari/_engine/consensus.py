"""Ranking runs by their agreement, and improving on the best by votes and moves.

The runs come as codes, which count their sorted labels from 1. The code 0 marks a dropped item.
"""

from typing import NamedTuple

import numpy as np

from gpucari._backends.protocol import Backend
from gpucari._engine.alignment import Alignment, renamed_pair
from gpucari._engine.all_pairs import pairwise_stacks
from gpucari._engine.batches import score_stacks
from gpucari._engine.local_search import LEAST_GAIN, best_partition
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


def improve(
    axes: list[Runs], ranking: np.ndarray, request: Request, backend: Backend
) -> tuple[list[np.ndarray], float, list[np.ndarray]]:
    """Improve on the medoid by votes and then by moves. Return codes, mean score and support."""
    (index,) = request.indices.values()
    runs = tuple(x.stack(x.codes) for x in axes)
    sign = 1 if index.higher_is_better else -1

    def mean_of(codes: list[np.ndarray]) -> float:
        candidate = tuple(x.stack(labels) for x, labels in zip(axes, codes, strict=True))
        (values,) = score_stacks(candidate, runs, request, backend, False, quiet=True).values()
        return float(_means(values))

    def voted(codes: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        ballots = [_vote(x, labels, backend) for x, labels in zip(axes, codes, strict=True)]
        return [winners for winners, _ in ballots], [support for _, support in ballots]

    best = [_completed(x, ranking, backend) for x in axes]
    winners, support = voted(best)
    score = mean_of(best)
    while sign * (new := mean_of(winners)) > sign * score:
        best = winners
        score = new
        winners, support = voted(best)
    # The local search needs an index that depends on the sums of squares alone.
    if index.needs is Needs.NOTHING and index.formula is not items:
        moved = _moved(axes, best, ranking, index)
        if (new := mean_of(moved)) > score + LEAST_GAIN:
            best = moved
            score = new
            support = voted(moved)[1]
    return best, score, support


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
    axes: list[Runs], voted: list[np.ndarray], ranking: np.ndarray, index: Index
) -> list[np.ndarray]:
    """Search from the vote and from the next-best runs. Items that all runs drop stay out."""
    placed = {axis: np.flatnonzero(voted[axis]) for axis in index.axes}
    runs = [axes[axis].codes[:, kept] for axis, kept in placed.items()]
    moved = list(voted)
    found = best_partition(index.formula, runs, [voted[x][placed[x]] for x in placed], ranking[1:])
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
