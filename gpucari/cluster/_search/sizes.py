"""Walking among the numbers of clusters, by the splits and merges that also improve a fit."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpucari.cluster._em.memberships import one_hot
from gpucari.cluster._em.runner import EMRunner, Optimum, starts_at
from gpucari.cluster._em.state import Starts, least_gain
from gpucari.cluster._search.checkerboards import checkerboards
from gpucari.cluster._search.moves import Moves
from gpucari.cluster._search.multistart import Settings, StartResults, run_starts, search
from gpucari.cluster._search.refinement import polished

Size = tuple[int, int]

_SPLITS, _MERGES = 2, 1  # that are fitted around a size, on each axis
_SURVEY_STARTS = 4
_PATIENCE = 6  # sizes in a row whose neighbours bring no better ICL
_LEAST_GAIN = 0.01  # in ICL
# Too many clusters converge slowly, so a fit first stops at this multiple of tol. It goes on if it
# is close to the best ICL, or so many more iterations could bring it there.
_ROUGH_TOLERANCE, _CLOSE, _ROUGH_SWEEPS = 100, 5, 2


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
        key: int,
        ranges: tuple[range, range],
        icl: Callable[[Optimum], float],
        advance: Callable[[int], Any],
    ) -> None:
        self.runner, self.settings, self.key, self.ranges = runner, settings, key, ranges
        self.icl, self.advance = icl, advance
        self.visits: dict[Size, Visit] = {}
        self._starts: dict[Size, StartResults] = {}
        self._unexplored: set[Size] = set()  # whose best fit has not yet been moved from

    def walk(self) -> StartResults:
        """Survey the sizes, and then go on from the most promising one for as long as that pays."""
        self._survey()
        while True:
            self._explore(_PATIENCE)
            if (size := self._best(self.visits)) in self._starts:
                return self._results()
            self._note(self._fit(size))

    def sweep(self) -> StartResults:
        """Fit every size, and then start each from its neighbours until none improves."""
        for size in ((k, l) for k in self.ranges[0] for l in self.ranges[1]):
            optimum = self._fit(size)
            self._record(Visit(self.icl(optimum), optimum))  # whether or not clusters have died
            self._note(optimum)
        self._explore(np.inf)
        return self._results()

    def _survey(self) -> None:
        """Try 1 x 1, 2 x 2, 4 x 4 and so on, since structure may show only with enough clusters."""
        count, before = 1, -np.inf
        while True:
            rows, columns = (min(count, own[-1]) for own in self.ranges)
            starts = min(self.settings.starts, _SURVEY_STARTS, count**2)
            settings = self.settings._replace(clusters=(rows, columns), starts=starts)
            settings = settings._replace(tol=settings.tol * _ROUGH_TOLERANCE)
            best = run_starts(self.runner, [self.key], settings, self.advance)[0].best
            self._climb(starts_at([best], [0]))
            top = self._top()
            if count >= max(own[-1] for own in self.ranges) or (count >= 4 and top <= before):
                return
            count, before = 2 * count, top

    def _explore(self, patience: float) -> None:
        idle = 0
        while self._unexplored and idle < patience:
            before = self._top()
            self._unexplored.remove(size := self._best(self._unexplored))
            for starts in self._neighbours(self.visits[size].optimum):
                self._climb(starts)
            gained = self._top() - before
            idle = 0 if gained > _LEAST_GAIN else idle + 1

    def _neighbours(self, optimum: Optimum) -> Iterator[Starts]:
        batch, start = self.runner.host, starts_at([optimum], [0])
        both = [Moves(batch, self.settings.objective, start, axis) for axis in (0, 1)]
        can_grow = [k + 1 in own for k, own in zip(optimum.clusters, self.ranges, strict=True)]
        for axis, moves in enumerate(both):
            if can_grow[axis]:
                yield moves.splits(slice(_SPLITS))
            if optimum.clusters[axis] - 1 in self.ranges[axis]:
                yield moves.merges(slice(_MERGES))
        if all(can_grow) and optimum.clusters == self._best(self.visits):  # it costs the most
            yield checkerboards(batch.tables[0], both[0], both[1], 0).splits(0)[0]

    def _fit(self, size: Size) -> Optimum:
        """Fit one size as the estimator itself would."""
        settings = self.settings._replace(clusters=size)
        (self._starts[size],) = search(self.runner, [self.key], settings, self.advance)
        return self._starts[size].best

    def _climb(self, starts: Starts) -> None:
        if count := len(starts.table_indices):
            objective = self.settings.objective
            progress = self.runner.initial_state(
                objective, starts, self.settings.tol * _ROUGH_TOLERANCE
            )
            outcomes = self.runner.run(objective, starts, progress)
            self.advance(count)
            for place, doubt in enumerate(_CLOSE + _ROUGH_SWEEPS * least_gain(progress)):
                self._note(outcomes.optimum(place), doubt)

    def _note(self, optimum: Optimum, doubt: float = 0) -> None:
        """Record a fit, unless some of its clusters have died: then go on without those.

        A rough fit first climbs all the way if its ICL is within this `doubt` of the best.
        """
        alive = [np.unique(x.argmax(axis=0), return_inverse=True) for x in optimum.memberships]
        if (size := tuple(len(clusters) for clusters, _ in alive)) != optimum.clusters:
            if all(k in own for k, own in zip(size, self.ranges, strict=True)):
                hard = [one_hot(labels[None], len(clusters)) for clusters, labels in alive]
                self._climb(Starts(np.zeros(1, np.intp), hard))
            return
        visit = Visit(self.icl(optimum), optimum)
        if doubt and self._is_new(visit) and visit.icl + doubt > self._top():
            self._note(polished(self.runner, self.settings.objective, [optimum])[0])
        else:
            self._record(visit)

    def _is_new(self, visit: Visit) -> bool:
        known = self.visits.get(visit.optimum.clusters)
        return known is None or visit.icl > known.icl + _LEAST_GAIN

    def _record(self, visit: Visit) -> None:
        if self._is_new(visit):
            self.visits[visit.optimum.clusters] = visit
            self._unexplored.add(visit.optimum.clusters)

    def _top(self) -> float:
        return max((visit.icl for visit in self.visits.values()), default=-np.inf)

    def _best(self, sizes: Any) -> Size:
        return max(sorted(sizes), key=lambda size: self.visits[size].icl)

    def _results(self) -> StartResults:
        results = self._starts[size := self._best(self.visits)]
        results.replace_best(self.visits[size].optimum)
        return results
