"""Running all the starts of some tables of one shape, and improving the best of each."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.recipes import random_uint64
from gpucari._support.arrays import label_dtype
from gpucari.cluster._data.batch import starts_by_table
from gpucari.cluster._em.memberships import hardened, in_order, one_hot, renumbered
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.runner import EMRunner, Optimum, Outcomes
from gpucari.cluster._em.state import Starts
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._search import initialisations as _starts
from gpucari.cluster._search.refinement import polished, refine

_WARM_UP_TOLERANCE = 100  # times tol; a warm-up only has to get a start near its optimum


class Settings(NamedTuple):
    """An estimator's checked settings."""

    objective: Objective
    clusters: tuple[int, int]
    starts: int
    max_iter: int
    tol: float
    removes_margins: bool
    searches: bool  # whether it adds k-means, splits and merges to the book's random starts
    given: list[np.ndarray] | None  # the labels of the only start


class StartResults:
    """Where every start on one table ended, with the details of the best."""

    best: Optimum

    def __init__(self, member: TableInBatch, settings: Settings) -> None:
        sizes = zip(member.batch.shape, settings.clusters, strict=True)
        self.in_batch = member
        self.labels = [np.empty((settings.starts, n), label_dtype(k)) for n, k in sizes]
        self.criteria = np.full(settings.starts, -np.inf)
        self.cut_short = np.zeros(settings.starts, bool)  # by max_iter
        self.best_number = 0

    def add(
        self, numbers: np.ndarray, outcomes: Outcomes, labels: list[np.ndarray], places: slice
    ) -> None:
        """Note that the starts with these numbers ended at these places of the outcomes."""
        for kept, new in zip(self.labels, labels, strict=True):
            kept[numbers] = new[places]
        progress = outcomes.states[places]
        self.criteria[numbers] = progress["criterion"]
        self.cut_short[numbers] = ~(progress["converged"] | progress["given_up"])
        self.best_number = int(self.criteria.argmax())  # of equal ones, the first
        for place in np.flatnonzero(numbers == self.best_number).tolist():
            self.best = outcomes.optimum(places.start + place)

    def replace_best(self, optimum: Optimum) -> None:
        """Put an optimum in the place of the best start, and number its clusters in order.

        Rounding decides which of several equal starts is the best, so their own numbers would
        differ between backends.
        """
        number, memberships = self.best_number, list(map(in_order, optimum.memberships))
        self.best = optimum._replace(memberships=memberships)
        self.criteria[number], self.cut_short[number] = optimum.criterion, not optimum.converged
        for kept, own in zip(self.labels, memberships, strict=True):
            kept[number] = own.argmax(axis=0)

    def best_labels(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the best start's labels of all the user's rows, and of all the columns."""
        return self._of_all_items(self.best_number, 0), self._of_all_items(self.best_number, 1)

    def labels_of_all_items(self) -> list[np.ndarray]:
        """Return the same for every start, with shapes (starts, I) and (starts, J)."""
        numbers = range(len(self.criteria))
        return [np.array([self._of_all_items(i, axis) for i in numbers]) for axis in (0, 1)]

    def _of_all_items(self, number: int, axis: int) -> np.ndarray:
        """Return one start's labels, where the items that took no part join its largest cluster."""
        fitted = self.labels[axis][number]
        kept = self.in_batch.table.kept[axis]
        if kept.all():
            return fitted
        if number == self.best_number:  # so that these labels are what `predict` gives
            sizes = self.best.memberships[axis].sum(axis=1)
        else:
            sizes = np.bincount(fitted)
        labels = np.full(len(kept), sizes.argmax(), fitted.dtype)
        labels[kept] = fitted
        return labels


def search(
    runner: EMRunner, keys: Sequence[int], settings: Settings, advance: Callable[[int], Any]
) -> list[StartResults]:
    """Fit the runner's tables. The random numbers of each follow from its key."""
    results = run_starts(runner, keys, settings, advance)
    if not settings.given:
        optima = polished(runner, settings.objective, [x.best for x in results])
        if settings.searches:
            for own in results:
                del own.best  # which the moves would otherwise keep in memory to their end
            refine(runner, settings.objective, optima)
        for own, optimum in zip(results, optima, strict=True):
            own.replace_best(optimum)
    return results


def run_starts(
    runner: EMRunner, keys: Sequence[int], settings: Settings, advance: Callable[[int], Any]
) -> list[StartResults]:
    """Fit the starts: first those from k-means, whose best is then the target of the others."""
    tables, lock = runner.host.tables, threading.Lock()
    results = [StartResults(TableInBatch(runner.host, i), settings) for i in range(len(tables))]

    def work(all_numbers: np.ndarray, points: Any, targets: np.ndarray, group: slice) -> None:
        table_indices, places = np.divmod(np.arange(group.start, group.stop), len(all_numbers))
        numbers = all_numbers[places]
        own_keys = random_uint64(
            np.array(keys, np.uint64)[table_indices], numbers.astype(np.uint64)
        )
        starts = _first_memberships(runner, settings, table_indices, own_keys, points)
        # The first warm-up evens out the clusters' sizes, which may help or harm a start from
        # k-means. Half of those skip it.
        skips = (numbers % 4 == 0) & (points is not None)
        outcomes = _through_the_stages(runner, settings, starts, skips, targets[table_indices])
        labels = [x.argmax(axis=1) for x in starts.memberships]
        if not settings.given:
            labels = list(map(renumbered, labels, settings.clusters))
        with lock:
            for table_index, own in starts_by_table(table_indices):
                results[table_index].add(numbers[own], outcomes, labels, own)
        advance(len(table_indices))

    def run(numbers: np.ndarray, points: Any) -> None:
        targets = np.array([x.criteria.max() for x in results])
        task = functools.partial(work, numbers, points, targets)
        runner.in_groups(task, len(numbers) * len(tables), max(settings.clusters))

    numbers, dimensions = (
        np.arange(settings.starts),
        min(settings.clusters) - settings.removes_margins,
    )
    if settings.searches and dimensions:
        run(numbers[::2], _starts.coordinates(runner.host, dimensions))
        numbers = numbers[1::2]
    run(numbers, None)
    return results


def _first_memberships(
    runner: EMRunner, settings: Settings, table_indices: np.ndarray, keys: np.ndarray, points: Any
) -> Starts:
    """Return the user's start, or starts from k-means if there are `points`, or random ones."""
    batch, memberships = runner.host, []
    for axis, (n, clusters) in enumerate(
        zip(batch.tables[0].cells.shape, settings.clusters, strict=True)
    ):
        stream = np.full(len(keys), axis if points is None else 2 + axis, np.uint64)
        if settings.given:
            labels = np.array(
                [settings.given[axis][batch.tables[i].kept[axis]] for i in table_indices]
            )
        elif points is None:
            labels = _starts.random_labels(random_uint64(keys, stream), n, clusters)
        else:
            weighted_points = (
                points[axis][table_indices],
                _starts.shares(batch, axis)[table_indices],
            )
            k_means = runner.loop.k_means
            labels = _starts.k_means_labels(
                random_uint64(keys, stream), *weighted_points, clusters, k_means
            )
        own = one_hot(labels, clusters)
        memberships.append(own if own.any(axis=2).all() else hardened(own))
    return Starts(table_indices, memberships)


def _through_the_stages(
    runner: EMRunner,
    settings: Settings,
    starts: Starts,
    skips_first: np.ndarray,
    targets: np.ndarray,
) -> Outcomes:
    """Take starts through the warm-ups and their own objective."""
    for number, objective in enumerate([] if settings.given else settings.objective.warm_ups()):
        progress = runner.initial_state(objective, starts, settings.tol * _WARM_UP_TOLERANCE)
        if objective.soft:  # its bound is at least the criterion of hard labels
            progress["target"] = targets
        if not number:
            progress["running"] = ~skips_first
        runner.run(objective, starts, progress)
    progress = runner.initial_state(
        settings.objective, starts, None if settings.given else settings.tol
    )
    progress["target"] = targets
    return runner.run(settings.objective, starts, progress)
