"""Ranking runs by their agreement, and improving on the best by votes and moves.

The runs come as codes, which are positions among their sorted labels. The code after the last marks
a dropped item.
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

_BAND_PAIRS, _VOTE_LABELS = 2**22, 2**22  # the scores, and the labels, held at a time


class Runs(NamedTuple):
    """One axis of the runs, whose codes lie below `k`, or equal it where they `drop` an item."""

    codes: np.ndarray
    k: int
    drop: bool

    def stack(self, codes: np.ndarray) -> Stack:
        """Return some codes of this axis, to be scored."""
        stack = ArrayStack("runs", codes)
        stack.dropping = Dropping(False, (self.k,)) if self.drop else None
        return stack


def _means(values: np.ndarray) -> np.ndarray:
    """Average over the last axis, without the pairs that share no item."""
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return values.sum(axis=-1, where=known) / known.sum(axis=-1)


def rank_runs(axes: list[Runs], request: Request, backend: Backend, progress: bool) -> np.ndarray:
    """Order the runs by their mean score against all, without holding all the pairs at once."""
    (index,), count = request.indices.values(), len(axes[0].codes)
    sums, known = np.zeros(count), np.zeros(count, np.int64)

    def add(down: slice, values: np.ndarray) -> None:
        scored = ~np.isnan(values)
        sums[down] += values.sum(axis=1, where=scored)
        known[down] += scored.sum(axis=1)

    with progress_bar(progress, count, "run") as advance:
        for band in slices(count, max(_BAND_PAIRS // count, 1)):
            rest = slice(band.start * index.symmetric, count)
            own = tuple(x.stack(x.codes[band]) for x in axes)
            others = own if rest == band else tuple(x.stack(x.codes[rest]) for x in axes)
            values = pairwise_stacks(own, others, request, backend, False, quiet=True)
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
    runs, sign = tuple(x.stack(x.codes) for x in axes), 1 if index.higher_is_better else -1

    def mean_of(codes: list[np.ndarray]) -> float:
        own = tuple(x.stack(labels) for x, labels in zip(axes, codes, strict=True))
        (values,) = score_stacks(own, runs, request, backend, False, quiet=True).values()
        return float(_means(values))

    def voted(codes: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        ballots = [_vote(x, labels, backend) for x, labels in zip(axes, codes, strict=True)]
        return [winners for winners, _ in ballots], [support for _, support in ballots]

    best = [x.codes[ranking[0]] for x in axes]
    # Items that the medoid dropped get their labels from the other runs first.
    while True:
        winners, support = voted(best)
        filled = [
            np.where(own == x.k, new, own) for x, own, new in zip(axes, best, winners, strict=True)
        ]
        if all(map(np.array_equal, filled, best)):
            break
        best = filled
    score = mean_of(best)
    while sign * (new := mean_of(winners)) > sign * score:
        best, score = winners, new
        winners, support = voted(best)
    # The local search needs an index that depends on the sums of squares alone.
    if index.needs is Needs.NOTHING and index.formula is not items:
        moved = _moved(axes, best, ranking, index)
        if (new := mean_of(moved)) > score + LEAST_GAIN:
            best, score, support = moved, new, voted(moved)[1]
    return best, score, support


def _moved(
    axes: list[Runs], voted: list[np.ndarray], ranking: np.ndarray, index: Index
) -> list[np.ndarray]:
    """Search from the vote and from the next-best runs. Items that all runs drop stay out."""
    placed = {
        axis: np.flatnonzero((axes[axis].codes != axes[axis].k).any(axis=0)) for axis in index.axes
    }
    runs, moved = [], list(voted)
    for axis, kept in placed.items():
        codes = axes[axis].codes[:, kept]
        # The search takes 0 for a dropped item.
        runs.append((codes + codes.dtype.type(1)) * (codes != axes[axis].k))
    found = best_partition(index.formula, runs, [voted[x][placed[x]] for x in placed], ranking[1:])
    for (axis, kept), labels in zip(placed.items(), found, strict=True):
        k, moved[axis] = axes[axis].k, voted[axis].astype(np.int64)
        # Clusters take the vote's codes where they match, then codes that it does not use.
        matched = renamed_pair(moved[axis][kept], labels, k, -1)
        free = np.append(np.setdiff1d(np.arange(k), matched), k + 1 + np.arange(labels.max() + 1))
        moved[axis][kept] = np.where(matched < k, matched, free[np.maximum(matched - k, 0)])
    return moved


def _vote(runs: Runs, labels: np.ndarray, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
    """Align the runs to `labels`. Return each item's commonest label, and its support."""
    (count, n), k, each = runs.codes.shape, runs.k, np.arange(len(labels))
    used = np.unique(labels[labels != k])
    if not len(used):
        return labels, np.full(n, np.nan)
    place = np.where(labels == k, len(used), np.searchsorted(used, labels))
    require_room("the votes", (n, len(used) + 1), 16, "a consensus needs fewer clusters")
    votes, voters = np.zeros((n, len(used) + 1), np.int64), np.zeros(n, np.int64)
    target = as_places(ArrayStack("the consensus", place), len(used))
    for part in slices(count, max(_VOTE_LABELS // n, 1)):
        codes = runs.codes[part]
        alignment = Alignment(
            target, as_places(ArrayStack("runs", codes), k), len(used), k, backend, runs.drop
        )
        # An item in a cluster with no match counts as a voter, and its vote goes to the last
        # column.
        aligned = alignment.relabelled(np.minimum(np.arange(alignment.largest + 1), len(used)))
        aligned[codes == k] = len(used)
        votes += np.bincount(
            (aligned + each * votes.shape[1]).ravel(), minlength=votes.size
        ).reshape(votes.shape)
        voters += (codes != k).sum(axis=0)
    votes[:, -1] = 0
    own, most = votes[each, place], votes.max(axis=1)
    winners = np.where(most > own, used[votes[:, :-1].argmax(axis=1)], labels)
    with np.errstate(invalid="ignore"):
        return winners.astype(labels.dtype), own / voters
