"""Walking among the numbers of clusters, by the splits and merges that also improve a fit."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.optima import Optimum, starts_at
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.state import Starts
from gpucari.cluster._em.stopping import negligible_gain
from gpucari.cluster._search.breathing import breathe
from gpucari.cluster._search.checkerboards import checkerboards
from gpucari.cluster._search.moves import Moves, moves_on_both_axes
from gpucari.cluster._search.multistart import run_starts, search
from gpucari.cluster._search.progress import CountOnly, Progress
from gpucari.cluster._search.results import StartResults
from gpucari.cluster._search.settings import Settings

Size = tuple[int, int]

# So many splits and merges are fitted around a size, on each axis.
_SPLITS = 2
_MERGES = 1
_SURVEY_STARTS = 4
# The survey goes at least to so many clusters, because fewer may show nothing.
_SURVEY_AT_LEAST = 4
# The walk ends after so many sizes in a row whose neighbours bring no better ICL.
_PATIENCE = 6
_LEAST_GAIN = 0.01  # in ICL
# Too many clusters converge slowly, so a fit first stops at this multiple of tol.
_ROUGH_TOLERANCE = 100
# It goes on if its ICL is this close to the best, or would be after so many more iterations.
_CLOSE_ICL = 5
_MORE_ITERATIONS = 2


class Visit(NamedTuple):
    """The best fit of one size."""

    icl: float
    optimum: Optimum


class SizeSearch:
    """The search on one table, among sizes whose two numbers lie in two ranges."""

    def __init__(
        self,
        runner: EMRunner,
        settings: Settings,
        seed: int,
        ranges: tuple[range, range],
        icl_of: Callable[[Optimum], float],
        penalty_of: Callable[[Size], float],
        progress: Progress,
    ) -> None:
        self.runner = runner
        self.settings = settings
        self.seed = seed
        self.ranges = ranges
        self.icl_of = icl_of
        self.penalty_of = penalty_of
        self.progress = progress
        self._inner_progress = CountOnly(progress)
        self.visits: dict[Size, Visit] = {}
        self._starts: dict[Size, StartResults] = {}
        self._unexplored: set[Size] = set()  # whose best fit has not yet been moved from

    def walk(self) -> StartResults:
        """Survey the sizes, and then go on from the most promising one for as long as that pays.

        The best size is then fitted afresh, as the estimator itself would fit it, and the walk goes
        on. It ends at a size whose starts have been run, which the result reports.
        """
        self._survey()
        self._leap()
        self._explore(_PATIENCE)
        self._consider(self._full_fit(self._best_of(self.visits)))
        self._leap()
        while True:
            self._explore(_PATIENCE)
            size = self._best_of(self.visits)
            if size in self._starts:
                return self._results()
            settings = self.settings._replace(n_clusters=size)
            (self._starts[size],) = run_starts(
                self.runner, [self.seed], settings, self._inner_progress
            )
            self._consider(self._starts[size].best, _CLOSE_ICL)

    def grid(self) -> StartResults:
        """Fit every size, and then start each from its neighbours until none improves."""
        for size in itertools.product(*self.ranges):
            optimum = self._full_fit(size)
            self._record(Visit(self.icl_of(optimum), optimum))  # even if some clusters are empty
            self._consider(optimum)
        self._explore(np.inf)
        return self._results()

    def _survey(self) -> None:
        """Try 1 x 1, 2 x 2, 4 x 4 and so on, since structure may show only with enough clusters."""
        most_rows, most_columns = (allowed[-1] for allowed in self.ranges)
        count = 1
        previous_icl = -np.inf
        while True:
            settings = self.settings._replace(
                n_clusters=(min(count, most_rows), min(count, most_columns)),
                n_starts=min(self.settings.n_starts, _SURVEY_STARTS, count**2),
                tol=self.settings.tol * _ROUGH_TOLERANCE,
            )
            (results,) = run_starts(self.runner, [self.seed], settings, self._inner_progress)
            self._rough_fit(starts_at([results.best], [0]))
            has_peaked = count >= _SURVEY_AT_LEAST and self._best_icl() <= previous_icl
            if has_peaked or count >= max(most_rows, most_columns):
                return
            previous_icl = self._best_icl()
            count *= 2

    def _leap(self) -> None:
        """Split or merge many clusters of the best fit at once, for as long as that raises ICL."""
        objective = self.settings.objective
        while True:
            previous_icl = self._best_icl()
            optima = [self.visits[self._best_of(self.visits)].optimum]
            breathe(self.runner, objective, optima, self._inner_progress)
            self._consider(optima[0], _CLOSE_ICL)
            start = starts_at(optima, [0])
            both_axes = moves_on_both_axes(self.runner, objective, start)
            for changed in (self._with_paying_splits, self._with_paying_merges):
                leap = Starts(start.table_indices, [changed(moves) for moves in both_axes])
                changes = [len(leap.memberships[a][0]) - optima[0].n_clusters[a] for a in (0, 1)]
                if max(map(abs, changes)) > 1:  # the walk takes the single steps
                    self._rough_fit(leap)
            if self._best_icl() - previous_icl <= self._penalty_of_a_cluster(both_axes[0]):
                return

    def _with_paying_splits(self, moves: Moves) -> np.ndarray:
        """Return the memberships after all the cuts that gain more than ICL charges for them."""
        n_paying = np.count_nonzero(moves.cut_gains > self._penalty_of_a_cluster(moves))
        room = self.ranges[moves.axis][-1] - moves.clusters.n_clusters
        return moves.many_splits(min(int(n_paying), room))

    def _with_paying_merges(self, moves: Moves) -> np.ndarray:
        """Return the memberships after all the merges that lose less than ICL gives back."""
        penalty = self._penalty_of_a_cluster(moves)
        n_paying = sum(gain > -penalty for _, _, gain in moves.disjoint_merges(0))
        room = moves.clusters.n_clusters - self.ranges[moves.axis][0]
        return moves.many_merges(min(n_paying, room))

    def _penalty_of_a_cluster(self, moves: Moves) -> float:
        """Return what ICL charges for one more cluster on the axis of these moves."""
        k, l = (len(memberships[0]) for memberships in moves.starts.memberships)
        grown = (k + 1, l) if moves.axis == 0 else (k, l + 1)
        return self.penalty_of(grown) - self.penalty_of((k, l))

    def _explore(self, patience: float) -> None:
        """Fit the neighbours of the best unexplored size, until so many in a row gain nothing."""
        n_fruitless = 0
        while self._unexplored and n_fruitless < patience:
            previous_icl = self._best_icl()
            size = self._best_of(self._unexplored)
            self._unexplored.remove(size)
            for starts in self._neighbours(self.visits[size].optimum):
                self._rough_fit(starts)
            if self._best_icl() - previous_icl > _LEAST_GAIN:
                n_fruitless = 0
            else:
                n_fruitless += 1

    def _neighbours(self, optimum: Optimum) -> Iterator[Starts]:
        """Yield starts with one cluster more or fewer on one axis, or one more on both."""
        batch = self.runner.host
        start = starts_at([optimum], [0])
        rows, columns = moves_on_both_axes(self.runner, self.settings.objective, start)
        for moves, count, allowed in zip(
            (rows, columns), optimum.n_clusters, self.ranges, strict=True
        ):
            if count + 1 in allowed:
                yield moves.splits(slice(_SPLITS))
            if count - 1 in allowed:
                yield moves.merges(slice(_MERGES))
        k, l = optimum.n_clusters
        # A checkerboard costs the most to find, so only the best size gets one.
        if self._is_allowed((k + 1, l + 1)) and (k, l) == self._best_of(self.visits):
            grown, _ = checkerboards(batch.tables[0], rows, columns, 0).splits(0)
            yield grown

    def _full_fit(self, size: Any) -> Optimum:
        """Fit one size as the estimator itself would."""
        settings = self.settings._replace(n_clusters=size)
        (results,) = search(self.runner, [self.seed], settings, self._inner_progress)
        self._starts[size] = results
        return results.best

    def _rough_fit(self, starts: Starts) -> None:
        """Run EM from some starts to a loose tolerance, and consider where each ends."""
        if not len(starts.table_indices):
            return
        objective = self.settings.objective
        states = self.runner.initial_state(objective, starts, self.settings.tol * _ROUGH_TOLERANCE)
        outcomes = self.runner.run(objective, starts, states)
        self.progress.advance(len(states))
        for start, doubt in enumerate(_CLOSE_ICL + _MORE_ITERATIONS * negligible_gain(states)):
            self._consider(outcomes.optimum(start), doubt)

    def _consider(self, optimum: Optimum, doubt: float = 0) -> None:
        """Record a fit, unless some of its clusters are empty: then go on without those.

        A rough fit first goes on to tol if its ICL is within this `doubt` of the best.
        """
        labels = [_gapless_labels(memberships) for memberships in optimum.memberships]
        size = tuple(int(axis.max()) + 1 for axis in labels)
        if size != optimum.n_clusters:
            if self._is_allowed(size):
                hard = [one_hot(labels[axis][None], size[axis]) for axis in (0, 1)]
                self._rough_fit(Starts(np.zeros(1, np.intp), hard))
            return
        visit = Visit(self.icl_of(optimum), optimum)
        if doubt and self._is_better(visit) and visit.icl + doubt > self._best_icl():
            self._consider(self._polished(optimum, self.settings.tol))
        else:
            self._record(visit)

    def _polished(self, optimum: Optimum, tol: float | None) -> Optimum:
        return self.runner.polished(self.settings.objective, [optimum], [0], tol)[0]

    def _is_allowed(self, size: tuple[int, ...]) -> bool:
        return size[0] in self.ranges[0] and size[1] in self.ranges[1]

    def _is_better(self, visit: Visit) -> bool:
        """Tell whether a fit is the first of its size, or beats the best one so far."""
        known = self.visits.get(visit.optimum.n_clusters)
        return known is None or visit.icl > known.icl + _LEAST_GAIN

    def _record(self, visit: Visit) -> None:
        if self._is_better(visit):
            self.visits[visit.optimum.n_clusters] = visit
            self._unexplored.add(visit.optimum.n_clusters)
            k, l = self._best_of(self.visits)
            self.progress.say(f"best ICL {self._best_icl():.7g} at {k} x {l}")

    def _best_icl(self) -> float:
        return max((visit.icl for visit in self.visits.values()), default=-np.inf)

    def _best_of(self, sizes: Iterable[Size]) -> Size:
        """Return the size with the highest ICL, and of equal ones the smallest."""
        return max(sorted(sizes), key=lambda size: self.visits[size].icl)

    def _results(self) -> StartResults:
        size = self._best_of(self.visits)
        results = self._starts[size]
        visit = self.visits[size]
        converged = self._polished(visit.optimum, None)
        # ICL judges the hard labels, so a higher ELBO may lower it a little.
        results.replace_best(converged if self.icl_of(converged) >= visit.icl else visit.optimum)
        return results


def _gapless_labels(memberships: np.ndarray) -> np.ndarray:
    """Return the likeliest labels, numbered so that no cluster is empty."""
    return np.unique(memberships.argmax(axis=0), return_inverse=True)[1]
