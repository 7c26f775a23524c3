"""Improving a consensus by moving single items, for the indices that count pairs.

Such an index depends on a table only through three sums of squares. When an item moves to another
cluster, each run's sums change by amounts that follow from two of its cells and two margins. The
score is nearly linear in such small changes, so one matrix product estimates all moves. The formula
itself is evaluated only for those that may be an item's best.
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

_CELL_BYTES = 40  # a cell of a run's table in the present and the trial labels, and its estimates
_MOVE_BYTES = 24  # an item, a target and a gain
LEAST_GAIN = 1e-13  # of the mean score; a smaller one may be a rounding error
_STARTS = 8  # the most partitions that the search starts from
_SPLITS = 3  # the most runs by which the best partition's clusters are split
_STARTS_WORK = 2**28  # items times runs times clusters, over all starts; large jobs get fewer
_HELD = 2**19  # labels, or moves, that are worked on together
_CACHED = 2**16  # labels, or cells, that are counted while they stay in the cache
_ENUMERATED_PAIRS = 2**21  # up to so many pairs of a candidate and a run, all candidates are tried
_PARTITIONS = (1, 1, 2, 5, 15, 52, 203, 877, 4140, 21147, 115975)  # of 0, 1, 2... items

Formula = Callable[..., np.ndarray]
Score = Callable[[np.ndarray, Record], np.ndarray]  # of some runs, given their records on one axis


class _Axis:
    """A partition of one axis, and its contingency table with each run."""

    def __init__(self, runs: np.ndarray, labels: np.ndarray) -> None:
        """Take runs in which 0 marks a dropped item. The tables get an empty cluster at the end."""
        _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
        self.runs = runs
        self.labels = firsts.argsort().argsort()[codes]
        shape = len(runs), int(runs.max()) + 1, len(firsts) + 1
        require_room(
            "the runs' tables",
            shape,
            _CELL_BYTES,
            "a consensus by this metric needs fewer clusters",
        )
        # The tables have a row for each of the run's clusters, and no count exceeds a cluster.
        self.tables = np.zeros(shape, np.min_scalar_type(np.bincount(codes).max()))
        self.sizes = np.empty(shape[::2], np.int64)
        self.sums = np.empty((4, len(runs)), np.int64)
        for part in slices(len(runs), max(_CACHED // max(len(labels), self.tables[0].size), 1)):
            self._count(part)
        self.sums[ITEMS] = self.sizes.sum(axis=1)
        self.sums[SQUARES_A] = (self.sizes**2).sum(axis=1)

    def _count(self, part: slice) -> None:
        """Fill in the tables of some runs, with their margins and sums."""
        count, l, k = shape = self.tables[part].shape
        cells = (self.runs[part] + l * np.arange(count)[:, None]) * k + self.labels
        tables = np.bincount(cells.ravel(), minlength=count * l * k).reshape(shape)
        tables[:, 0] = 0
        self.tables[part] = tables
        self.sizes[part] = np.einsum("rji->ri", tables)
        self.sums[SQUARES, part] = np.einsum("rji,rji->r", tables, tables)
        self.sums[SQUARES_B, part] = (np.einsum("rji->rj", tables) ** 2).sum(axis=1)

    def best_moves(self, score: Score) -> tuple[np.ndarray, np.ndarray]:
        """Return the cluster where each item adds most to the sum of the scores, and how much.

        An item that no move helps may get its own cluster and 0.
        """
        count, _, k = self.tables.shape
        n = len(self.labels)
        require_room(
            "the moves", (n, k), _MOVE_BYTES, "a consensus by this metric needs fewer clusters"
        )
        targets = self.labels.copy()
        best = np.zeros(n)
        for items, clusters in self._promising(score):
            gains = np.zeros(len(items))
            group = max(_HELD // (n * k), 1)
            # The grouping of this sum decides its last bits, and so the winner among equal moves.
            for part in slices(count, group * max(_CACHED // 4 // (group * len(items)), 1)):
                effects = self._effects(score, part, items, clusters)
                for runs in slices(len(effects), group):
                    gains += functools.reduce(np.add, effects[runs])
            order = np.lexsort((-gains, items))
            winners = order[np.diff(items, prepend=-1) > 0]
            targets[items[winners]] = clusters[winners]
            best[items[winners]] = gains[winners]
        return targets, best

    def _effects(
        self, score: Score, part: slice, items: np.ndarray, targets: np.ndarray
    ) -> np.ndarray:
        """Return what each move adds to the score of each of some runs."""
        _, l, k = self.tables.shape
        sources = self.labels[items]
        theirs = self.runs[part, items]
        sizes = self.sizes[part]
        rows = (theirs + l * np.arange(part.start, part.stop)[:, None]) * k
        cells = self.tables.take(rows + targets).astype(np.int64) - self.tables.take(rows + sources)
        margins = sizes.take(targets, axis=1) - sizes.take(sources, axis=1)
        return np.where(theirs > 0, self._change(score, part, cells + 1, margins + 1), 0)

    def _change(self, score: Score, part: slice, both: np.ndarray, ours: np.ndarray) -> np.ndarray:
        """Return the change in some runs' scores if more pairs lie together, in both or in ours."""
        runs = np.arange(part.start, part.stop)[:, None]
        sums = list(self.sums[:, part, None])
        present = score(runs, Record(sums))
        sums[SQUARES] = sums[SQUARES] + 2 * both
        sums[SQUARES_A] = sums[SQUARES_A] + 2 * ours
        return score(runs, Record(sums)) - present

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
        """Yield, as sorted items and their targets, the moves that may be an item's best."""
        # This import is slow, so it waits until it is needed.
        from scipy.sparse import csr_array

        count, l, k = self.tables.shape
        by_both, by_ours, error = self._slopes(score)
        worth = self.tables * by_both.astype(np.float32)[:, None, None]
        worth += (by_ours[:, None] * self.sizes).astype(np.float32)[:, None]
        worth[:, 0] = 0
        worth = worth.reshape(-1, k)
        # In its own cluster, an item has been counted as its own partner.
        itself = np.outer(by_both + by_ours, np.arange(l) > 0).ravel()
        first, second = _two_largest(worth)
        for part in slices(len(self.labels), max(min(_CACHED // count, _HELD // k), 1)):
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
        for score, labels in _climb(formula, list(map(_Axis, runs, start))):
            if (key := hash(b"".join(x.tobytes() for x in labels))) in seen:
                break  # an earlier start has gone on from here
            seen.add(key)
            if score > best_score + LEAST_GAIN:
                best = labels
                best_score = score
    return best


def _commonest(run: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return, for each item, the run's commonest label in the item's cluster."""
    counted = _Axis(run[None], labels)
    return counted.tables[0].argmax(axis=0)[counted.labels]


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
            trial = _Axis(axes[axis].runs, labels)
            if (new := scores(axis, every, Record(trial.sums)).mean()) > mean + 2 * LEAST_GAIN:
                axes[axis] = trial
                mean = new
                settled = 0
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
    candidates = [_all_partitions(axis.shape[1]) for axis in runs]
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
