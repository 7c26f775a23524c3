"""Searching for the partition with the best mean pair-counting index against many runs.

Single items are moved until no move helps, from several starts. A few items have so few partitions
that all of them are tried.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpucari._engine.dense_moves import DenseAxis
from gpucari._engine.merging import merged_down
from gpucari._engine.moves import LEAST_GAIN, Axis, first_largest
from gpucari._engine.sparse_moves import SparseAxis, n_mates
from gpucari._record import ITEMS, SQUARES, SQUARES_A, SQUARES_B, Record
from gpucari._support.codes import compact_codes

_STARTS = 8  # the most partitions that the search starts from
_SPLITS = 3  # the most runs by which the best partition's clusters are split
_STARTS_WORK = 2**28  # items times runs times clusters, over all starts; large jobs get fewer
_ENUMERATED_PAIRS = 2**21  # up to so many pairs of a candidate and a run, all candidates are tried
_PARTITIONS = (1, 1, 2, 5, 15, 52, 203, 877, 4140, 21147, 115975)  # of 0, 1, 2... items

Formula = Callable[..., np.ndarray]


def best_partition(
    formula: Formula,
    runs: list[np.ndarray],
    first: list[np.ndarray],
    ranking: np.ndarray,
    limits: Sequence[float],
) -> list[np.ndarray]:
    """Return the labels, for each axis, with the best mean score that the search finds.

    It starts from `first`, and from the runs at the head of `ranking`. In the runs, 0 is dropped.
    Each axis has at most its limit of clusters.
    """
    usable = np.logical_and.reduce([axis.any(axis=1) for axis in runs])
    order = (usable.cumsum() - 1)[ranking[usable[ranking]]]
    runs = [compact_codes(axis[usable], True)[0] for axis in runs]
    sizes = [len(x) for x in first]
    few = max(sizes) < len(_PARTITIONS)
    if few and math.prod(_PARTITIONS[n] for n in sizes) * len(runs[0]) <= _ENUMERATED_PAIRS:
        return _best_of_all(formula, runs, limits)
    work = sum(axis.size * int(axis.max()) for axis in runs)
    others = order[: max(min(_STARTS, _STARTS_WORK // work) - 1, 0)].tolist()
    best = first
    best_score = -math.inf
    seen = set[int]()

    def starts() -> Iterator[list[np.ndarray]]:
        yield first
        for run in others:
            yield [_completed(axis[run], labels) for axis, labels in zip(runs, first, strict=True)]
        # Single moves may not lead to a split that pays as a whole, so some runs' splits are tried.
        for run in others[:_SPLITS]:
            yield [_split_by(axis[run], labels) for axis, labels in zip(runs, best, strict=True)]

    for start in starts():
        for score, labels in _climb(formula, list(map(_axis, runs, start, limits))):
            if (key := hash(b"".join(x.tobytes() for x in labels))) in seen:
                break  # an earlier start has gone on from here
            seen.add(key)
            if score > best_score + LEAST_GAIN:
                best = labels
                best_score = score
    return best


def _axis(runs: np.ndarray, labels: np.ndarray, limit: float) -> Axis:
    """Begin the search of one axis, with the tables that leave fewer moves to look at."""
    labels = merged_down(runs, labels, limit)
    n_moves = len(labels) * len(np.unique(labels))
    kind = SparseAxis if n_mates(runs) < n_moves else DenseAxis
    return kind(runs, labels, limit)


def _commonest(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, for each item, the run's commonest label in the item's cluster."""
    _, clusters = np.unique(labels, return_inverse=True)
    n_labels = int(run.max()) + 1
    cells, counts = np.unique(clusters * n_labels + run, return_counts=True)
    cluster_of_cell, label_of_cell = np.divmod(cells, n_labels)
    counts[label_of_cell == 0] = 0
    return label_of_cell[first_largest(counts, cluster_of_cell)][clusters]


def _completed(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Put each item that a run dropped with most of the others that share its label."""
    return run if run.all() else np.where(run == 0, _commonest(run, labels), run)


def _split_by(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Split each cluster in two: the items that a run keeps together most, and the others."""
    return 2 * labels.astype(np.int64) + (run == _commonest(run, labels))


def _climb(formula: Formula, axes: list[Axis]) -> Iterator[tuple[float, list[np.ndarray]]]:
    """Yield ever better labels with their mean score, until no single move improves them."""

    def scores(axis: int, runs: np.ndarray, record: Record) -> np.ndarray:
        return formula(
            *(record if i == axis else Record(x.sums[:, runs]) for i, x in enumerate(axes))
        )

    every = np.arange(len(axes[0].runs))
    settled = 0
    axis = 0
    mean = scores(0, every, Record(axes[0].sums)).mean()
    yield mean, [x.labels for x in axes]
    while settled < len(axes):
        targets, gains = axes[axis].best_moves(functools.partial(scores, axis))
        gains /= len(every)
        movers = np.flatnonzero(gains > 4 * LEAST_GAIN)
        movers = movers[np.argsort(-gains[movers], kind="stable")]
        settled = settled + 1
        # Moves that each help may harm together. The better half is then tried, down to one move.
        while len(movers):
            labels = axes[axis].labels.copy()
            labels[movers] = targets[movers]
            trial = axes[axis].with_labels(labels)
            if (new := scores(axis, every, Record(trial.sums)).mean()) > mean + 2 * LEAST_GAIN:
                axes[axis] = trial
                mean = new
                settled = 0
                yield mean, [x.labels for x in axes]
                break
            movers = movers[: len(movers) // 2]
        axis = (axis + 1) % len(axes)


def _all_partitions(n: int, limit: float) -> np.ndarray:
    """Return every partition of `n` items. Each item joins an earlier cluster, or begins one."""
    labels = np.zeros((1, 1), np.int64)
    for _ in range(n - 1):
        rows, last = np.nonzero(np.arange(n) <= labels.max(axis=1, keepdims=True) + 1)
        labels = np.column_stack([labels[rows], last])
    return labels[labels.max(axis=1) < limit]


def _best_of_all(
    formula: Formula, runs: list[np.ndarray], limits: Sequence[float]
) -> list[np.ndarray]:
    """Score every partition or co-partition of a few items."""
    candidates = [
        _all_partitions(axis.shape[1], limit) for axis, limit in zip(runs, limits, strict=True)
    ]
    records = list[Any]()
    for number, (labels, axis) in enumerate(zip(candidates, runs, strict=True)):
        # A sum of squared counts is the number of ordered pairs of items that lie together.
        kept = ((axis[:, :, None] > 0) & (axis[:, None] > 0)).reshape(len(axis), -1)
        ours, theirs = ((x[:, :, None] == x[:, None]).reshape(len(x), -1) for x in (labels, axis))
        shape = -1, *[1] * (len(runs) - 1 - number), len(axis)
        sums = {ITEMS: (axis > 0).sum(axis=1), SQUARES_B: (theirs & kept).sum(axis=1)}
        for field, together in ((SQUARES, theirs & kept), (SQUARES_A, kept)):
            sums[field] = (ours.astype(np.float32) @ together.T).astype(np.int64).reshape(shape)
        records.append(Record(sums))
    means = formula(*records).mean(axis=-1)
    winner = np.unravel_index(np.argmax(means >= means.max() - LEAST_GAIN), means.shape)
    return [labels[i] for labels, i in zip(candidates, winner, strict=True)]
