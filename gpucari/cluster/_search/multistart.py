"""Running EM from many starts on some tables of one shape, and improving the best of each."""

import functools
import threading
from collections.abc import Sequence

import numpy as np

from gpucari import _families
from gpucari._backends.recipes import random_uint64
from gpucari.cluster._data.batch import Batch, starts_by_table
from gpucari.cluster._em.memberships import renumbered
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum, Outcomes
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.state import Starts
from gpucari.cluster._em.statistics import TableInBatch
from gpucari.cluster._search.breathing import breathe
from gpucari.cluster._search.initialisations import initial_starts
from gpucari.cluster._search.progress import Progress
from gpucari.cluster._search.refinement import refine
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._search.settings import Settings
from gpucari.cluster._search.spectral import Points, principal_coordinates, regularised_directions

# A warm-up only has to get a start near its optimum, so it stops at this multiple of tol.
_WARM_UP_TOLERANCE = 100
# If moves follow, VEM only has to rank the starts, and stops at this multiple.
_RANKING_TOLERANCE = 4


def search(
    runner: EMRunner, seeds: Sequence[int], settings: Settings, progress: Progress
) -> list[StartResults]:
    """Fit the runner's tables, each with its own seed."""
    progress.begin("start", settings.n_starts)
    results = run_starts(runner, seeds, settings, progress)
    if settings.initial_labels:
        return results
    optima = [result.best for result in results]
    if settings.searches:
        for result in results:
            del result.best  # which the moves would otherwise keep in memory to their end
        progress.begin("move")
        improve(runner, settings.objective, optima, progress)
    else:
        optima = runner.polished(settings.objective, optima, range(len(optima)))
    for result, optimum in zip(results, optima, strict=True):
        result.replace_best(optimum)
    return results


def improve(
    runner: EMRunner, objective: Objective, optima: list[Optimum], progress: Progress
) -> None:
    """Replace each table's optimum by the best that moves lead to: first many at once, then few."""
    breathe(runner, objective, optima, progress)
    optima[:] = runner.polished(objective, optima, range(len(optima)))
    progress.found(optima[0].criterion)
    refine(runner, objective, optima, progress)


def run_starts(
    runner: EMRunner, seeds: Sequence[int], settings: Settings, progress: Progress
) -> list[StartResults]:
    """Fit the starts: first the even ones from k-means, whose best the others then have to beat."""
    multistart = _Multistart(runner, seeds, settings, progress)
    numbers = np.arange(settings.n_starts)
    # A table of k by l blocks has a rank of min(k, l), of which its margins may explain one.
    rank = min(settings.n_clusters)
    n_dimensions = rank - int(settings.removes_margins)
    if settings.searches and n_dimensions:
        from_k_means = numbers[::2]
        if _is_mostly_zero(runner.host, settings.objective):
            multistart.run(from_k_means[::2], regularised_directions(runner.host, rank))
            from_k_means = from_k_means[1::2]
        if len(from_k_means):
            multistart.run(from_k_means, principal_coordinates(runner.host, n_dimensions))
        numbers = numbers[1::2]
    multistart.run(numbers, points=None)
    return multistart.results


def _is_mostly_zero(batch: Batch, objective: Objective) -> bool:
    """Tell sparse counts or edges from a table that is stored sparsely for its missing cells."""
    return not batch.is_dense and batch.base > 0 and not _families.is_gaussian(objective.family)


class _Multistart:
    """The starts of some tables, while threads fit them in groups."""

    def __init__(
        self,
        runner: EMRunner,
        seeds: Sequence[int],
        settings: Settings,
        progress: Progress,
    ) -> None:
        self.runner = runner
        self.seeds = np.array(seeds, np.uint64)
        self.settings = settings
        self.progress = progress
        tables = (TableInBatch(runner.host, i) for i in range(len(runner.host.tables)))
        self.results = [StartResults(table, settings) for table in tables]
        self._lock = threading.Lock()

    def run(self, numbers: np.ndarray, points: Points | None) -> None:
        """Fit the starts with these numbers on every table: from the `points`, or at random."""
        targets = np.array([result.criteria.max() for result in self.results])
        run_group = functools.partial(self._run_group, numbers, points, targets)
        n_starts = len(numbers) * len(self.results)
        self.runner.in_groups(run_group, n_starts, max(self.settings.n_clusters))

    def _run_group(
        self,
        all_numbers: np.ndarray,
        points: Points | None,
        targets: np.ndarray,
        group: slice,
    ) -> None:
        settings = self.settings
        table_indices, ranks = np.divmod(np.arange(group.start, group.stop), len(all_numbers))
        numbers = all_numbers[ranks]
        keys = random_uint64(self.seeds[table_indices], numbers.astype(np.uint64))
        starts = initial_starts(self.runner, settings, table_indices, keys, points)
        # The first warm-up evens out the clusters' sizes, which may help or harm a start from
        # k-means. Half of those skip it, among them all from regularised directions.
        skips_first_warm_up = (numbers % 4 == 0) & (points is not None)
        outcomes = self._run_em(starts, skips_first_warm_up, targets[table_indices])

        labels = [memberships.argmax(axis=1) for memberships in starts.memberships]
        if not settings.initial_labels:
            labels = list(map(renumbered, labels, settings.n_clusters))
        with self._lock:
            for table_index, part in starts_by_table(table_indices):
                self.results[table_index].add(numbers[part], outcomes, labels, part)
            self.progress.found(self.results[0].criteria.max())
        self.progress.advance(len(table_indices))

    def _run_em(
        self, starts: Starts, skips_first_warm_up: np.ndarray, targets: np.ndarray
    ) -> Outcomes:
        """Take starts through the warm-ups and their objective. The user's one has no warm-up."""
        runner = self.runner
        objective = self.settings.objective
        tol = None
        if not self.settings.initial_labels:
            tol = self.settings.tol
            for rank, warm_up in enumerate(objective.warm_ups()):
                states = runner.initial_state(warm_up, starts, tol * _WARM_UP_TOLERANCE)
                if warm_up.soft:  # its ELBO is at least the criterion of hard labels
                    states["target"] = targets
                if rank == 0:
                    states["running"] = ~skips_first_warm_up
                runner.run(warm_up, starts, states)
            if self.settings.searches and objective.soft:
                tol *= _RANKING_TOLERANCE
        states = runner.initial_state(objective, starts, tol)
        states["target"] = targets
        return runner.run(objective, starts, states)
