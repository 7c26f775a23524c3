"""Improving a consensus by moving single items, for the indices that count pairs.

Such an index depends on a table only through three sums of squares. When an item moves to another
cluster, each run's sums change by amounts that follow from two of its cells and two margins. All
items of a cell have the same effect, so the formula is evaluated once for each cell and target.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpucari._record import ITEMS, SQUARES, SQUARES_A, SQUARES_B, Record
from gpucari._support.chunks import slices
from gpucari._support.codes import compact_codes
from gpucari._support.limits import require_room

LEAST_GAIN = 1e-13  # of the mean score; a smaller one may be a rounding error
_STARTS, _SPLITS = 8, 3
_STARTS_WORK = 2**28  # items times runs times clusters, over all starts; large jobs get fewer
_HELD = 2**19  # labels, or moves, that are worked on together
_ENUMERATED_PAIRS = 2**21  # up to so many pairs of a candidate and a run, all candidates are tried
_PARTITIONS = (1, 1, 2, 5, 15, 52, 203, 877, 4140, 21147, 115975)  # of 0, 1, 2... items

Formula = Callable[..., np.ndarray]


class _Axis:
    """A partition of one axis, and its contingency table with each run."""

    def __init__(self, runs: np.ndarray, labels: np.ndarray) -> None:
        """Take runs in which 0 marks a dropped item. The tables get an empty cluster at the end."""
        _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        self.runs, self.labels = runs, firsts.argsort().argsort()[codes]
        shape = len(runs), len(firsts) + 1, int(runs.max()) + 1
        require_room(
            "the runs' tables", shape, 40, "a consensus by this metric needs fewer clusters"
        )
        self.tables = np.empty(shape, np.int64)
        for part in slices(len(runs), max(_HELD // len(labels), 1)):
            own = self.tables[part]
            own[:] = np.bincount(self._cells(part).ravel(), minlength=own.size).reshape(own.shape)
        self.tables[:, :, 0] = 0
        self.sizes = self.tables.sum(axis=2)
        self.sums = _sums(self.tables)

    def _cells(self, part: slice) -> np.ndarray:
        """Return each item's flat position among the tables of some runs."""
        _, k, l = self.tables.shape
        return self.runs[part] + (
            self.labels * l + k * l * np.arange(part.stop - part.start)[:, None]
        )

    def gains(self, score: Callable[[np.ndarray, Record], np.ndarray]) -> np.ndarray:
        """Return what each item adds to the sum of the runs' scores by moving to each cluster."""
        (count, k, _), n = self.tables.shape, len(self.labels)
        require_room("the moves", (n, k), 24, "a consensus by this metric needs fewer clusters")
        gains, present = np.zeros((n, k)), score(np.arange(count), Record(self.sums))
        for part in slices(count, max(_HELD // (n * k), 1)):
            tables = self.tables[part]
            run, row, column = np.nonzero(tables)
            effects, places = np.zeros((len(run) + 1, k)), np.full(tables.shape, len(run))
            places[run, row, column] = np.arange(len(run))
            for cells in slices(
                len(run), max(2**14 // k, 1)
            ):  # whose temporaries stay in the cache
                r, i, j = run[cells] + part.start, row[cells], column[cells]
                sums = list(self.sums[:, r, None])
                sums[SQUARES] = sums[SQUARES] + 2 * (
                    self.tables[r, :, j] - self.tables[r, i, j, None] + 1
                )
                sums[SQUARES_A] = sums[SQUARES_A] + 2 * (self.sizes[r] - self.sizes[r, i, None] + 1)
                effects[cells] = score(r[:, None], Record(sums)) - present[r, None]
            gains += effects.take(places.take(self._cells(part)), axis=0).sum(axis=0)
        gains[np.arange(n), self.labels] = 0
        return gains


def _sums(tables: np.ndarray) -> np.ndarray:
    """Return the first four fields of the records of some tables."""
    sums = np.empty((4, *tables.shape[:-2]), np.int64)
    rows, columns = tables.sum(axis=-1), tables.sum(axis=-2)
    sums[ITEMS], sums[SQUARES] = rows.sum(axis=-1), (tables * tables).sum(axis=(-2, -1))
    sums[SQUARES_A], sums[SQUARES_B] = (rows * rows).sum(axis=-1), (columns * columns).sum(axis=-1)
    return sums


def best_partition(
    formula: Formula, runs: list[np.ndarray], first: list[np.ndarray], ranking: np.ndarray
) -> list[np.ndarray]:
    """Return the labels, for each axis, with the best mean score that the search finds.

    It starts from `first`, and from the runs at the head of `ranking`. In the runs, 0 is dropped.
    """
    usable = np.logical_and.reduce([axis.any(axis=1) for axis in runs])
    order = (usable.cumsum() - 1)[ranking[usable[ranking]]]
    runs = [compact_codes(axis[usable], True)[0] for axis in runs]
    sizes = [len(x) for x in first]
    few = max(sizes) < len(_PARTITIONS)
    if few and math.prod(_PARTITIONS[n] for n in sizes) * len(runs[0]) <= _ENUMERATED_PAIRS:
        return _best_of_all(formula, runs)
    work = sum(axis.size * int(axis.max()) for axis in runs)
    others = order[: max(min(_STARTS, _STARTS_WORK // work) - 1, 0)].tolist()
    best, best_score, seen = first, -math.inf, set[int]()

    def starts() -> Iterator[list[np.ndarray]]:
        yield first
        for run in others:
            yield [_completed(axis[run], labels) for axis, labels in zip(runs, first, strict=True)]
        # Single moves may not lead to a split that pays as a whole, so some runs' splits are tried.
        for run in others[:_SPLITS]:
            yield [_split_by(axis[run], labels) for axis, labels in zip(runs, best, strict=True)]

    for start in starts():
        for score, labels in _climb(formula, list(map(_Axis, runs, start))):
            if (key := hash(b"".join(x.tobytes() for x in labels))) in seen:
                break  # an earlier start has gone on from here
            seen.add(key)
            if score > best_score + LEAST_GAIN:
                best, best_score = labels, score
    return best


def _commonest(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, for each item, the run's commonest label in the item's cluster."""
    own = _Axis(run[None], labels)
    return own.tables[0].argmax(axis=1)[own.labels]


def _completed(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Put each item that a run dropped with most of the others that share its label."""
    return run if run.all() else np.where(run == 0, _commonest(run, labels), run)


def _split_by(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Split each cluster in two: the items that a run keeps together most, and the others."""
    return 2 * labels.astype(np.int64) + (run == _commonest(run, labels))


def _climb(formula: Formula, axes: list[_Axis]) -> Iterator[tuple[float, list[np.ndarray]]]:
    """Yield ever better labels with their mean score, until no single move improves them."""

    def scores(axis: int, runs: np.ndarray, record: Record) -> np.ndarray:
        return formula(
            *(record if i == axis else Record(x.sums[:, runs]) for i, x in enumerate(axes))
        )

    every, settled, axis = np.arange(len(axes[0].runs)), 0, 0
    mean = scores(0, every, Record(axes[0].sums)).mean()
    yield mean, [x.labels for x in axes]
    while settled < len(axes):
        gains = axes[axis].gains(functools.partial(scores, axis))
        targets, gains = gains.argmax(axis=1), gains.max(axis=1) / len(every)
        movers = np.flatnonzero(gains > 4 * LEAST_GAIN)
        movers, settled = movers[np.argsort(-gains[movers], kind="stable")], settled + 1
        # Moves that each help may harm together. The better half is then tried, down to one move.
        while len(movers):
            labels = axes[axis].labels.copy()
            labels[movers] = targets[movers]
            trial = _Axis(axes[axis].runs, labels)
            if (new := scores(axis, every, Record(trial.sums)).mean()) > mean + 2 * LEAST_GAIN:
                axes[axis], mean, settled = trial, new, 0
                yield mean, [x.labels for x in axes]
                break
            movers = movers[: len(movers) // 2]
        axis = (axis + 1) % len(axes)


def _all_partitions(n: int) -> np.ndarray:
    """Return every partition of `n` items. Each item joins an earlier cluster, or begins one."""
    labels = np.zeros((1, 1), np.int64)
    for _ in range(n - 1):
        rows, last = np.nonzero(np.arange(n) <= labels.max(axis=1, keepdims=True) + 1)
        labels = np.column_stack([labels[rows], last])
    return labels


def _best_of_all(formula: Formula, runs: list[np.ndarray]) -> list[np.ndarray]:
    """Score every partition or co-partition of a few items."""
    candidates, records = [_all_partitions(axis.shape[1]) for axis in runs], list[Any]()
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
