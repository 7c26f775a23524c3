"""Taking starts up a criterion, on any implementation, and keeping where the best ones end."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.threads import run_tasks
from gpucari.association._measures import logarithm
from gpucari.cluster._data.batch import Batch, DeviceBatch
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.loops import Loop
from gpucari.cluster._em.memberships import hardened
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.state import STATE, TABLE_ROUNDING, Starts
from gpucari.cluster._em.statistics import log_relative_sizes

_THREAD_WORTH = 2**20  # the cells, times the starts, that are worth a second thread
_NATS = 100  # times tol, this is the gain of an iteration at which soft steps have converged


class Optimum(NamedTuple):
    """Where one start ended."""

    memberships: list[np.ndarray]  # of the rows and of the columns: (clusters, items)
    criterion: float  # the gain over a single block, and over equal proportions
    turns: int
    converged: bool
    climbs: tuple[tuple[np.ndarray, int], ...]  # the log of each, and this start's place in it

    @property
    def clusters(self) -> tuple[int, int]:
        """The numbers of row and of column clusters, dead ones included."""
        return len(self.memberships[0]), len(self.memberships[1])

    def followed_by(self, later: "Optimum") -> "Optimum":
        """Return a later optimum, with a history that goes on from this one's."""
        criterion = max(self.criterion, later.criterion)  # they may differ by rounding alone
        return later._replace(criterion=criterion, climbs=self.climbs + later.climbs)

    def history(self) -> np.ndarray:
        """Return the criterion before the first step, and whenever it has risen since."""
        values = np.concatenate([log["criterion"][log["start"] == i] for log, i in self.climbs])
        # Rounding may put a value a little above the end, where a variance is at its floor.
        return np.unique(np.minimum(np.maximum.accumulate(values), self.criterion))


class Outcomes(NamedTuple):
    """Where some starts ended."""

    starts: Starts
    states: np.ndarray
    log: np.ndarray

    def optimum(self, place: int) -> Optimum:
        """Return one of them, with copies that do not keep the others' memberships alive."""
        own = self.states[place]
        return Optimum(
            [x[place].copy() for x in self.starts.memberships],
            float(own["criterion"]),
            int(own["turns"]),
            bool(own["converged"]),
            ((self.log, place),),
        )


def starts_at(optima: Sequence[Optimum], table_indices: Sequence[int] | np.ndarray) -> Starts:
    """Return copies of optima of one size as starts, on the tables with these numbers."""
    memberships = [np.array([x.memberships[axis] for x in optima]) for axis in (0, 1)]
    return Starts(np.array(table_indices, np.intp), memberships)


class EMRunner:
    """Some tables of one shape and form, with the loop and the limits that fit them."""

    def __init__(
        self,
        tables: Sequence[PreparedTable],
        implementation: Loop,
        max_iter: int,
        tol: float,
    ) -> None:
        self.host, self.tol, self.max_iter = Batch(tables), tol, min(max_iter, 2**60)
        if implementation.on_host and not self.host.is_dense:
            implementation = implementation.on_host()
        self.loop = implementation
        self._batch = DeviceBatch(self.host) if implementation.on_host else self.host
        self.noise = TABLE_ROUNDING * np.array([x.exposure for x in tables])

    def initial_state(
        self, objective: Objective, starts: Starts, tol: float | None = None
    ) -> np.ndarray:
        """Return the starts' progress before any step. For hard steps, they are made hard.

        With `tol`, they stop when an iteration gains below that share of the association. Without
        one they go all the way, because that share can hide a long climb on a large table.
        """
        progress, tables = np.zeros(len(starts.table_indices), STATE), self.host.tables
        for axis, memberships in enumerate(starts.memberships):
            # Most starts come from labels or from hard steps, and then need no pass over them.
            is_hard = np.count_nonzero(memberships) == memberships[:, 0].size
            if objective.soft and not is_hard:
                progress["label_terms"][:, axis] = -(memberships * logarithm(memberships)).sum(
                    axis=(1, 2)
                )
            elif not objective.soft and not (is_hard and memberships.any(axis=2).all()):
                memberships[:] = hardened(memberships)
            sizes = memberships.sum(axis=2)
            progress["label_terms"][:, axis] += (log_relative_sizes(objective, sizes) * sizes).sum(
                axis=1
            )
        baselines = np.array([x.one_block_likelihood(objective.family) for x in tables])
        progress["baseline"], progress["rounding_error"] = (
            baselines[starts.table_indices],
            self.noise[starts.table_indices],
        )
        progress["least_variance"] = self.host.least_variances[starts.table_indices]
        progress["relative_tol"], progress["absolute_tol"] = (
            self.tol if tol is None else tol,
            np.inf,
        )
        if tol is None and objective.soft:
            progress["absolute_tol"] = self.tol * _NATS
        elif tol is None:
            # These criteria may have any scale, so the unit is what an average item adds to them.
            progress["relative_tol"] /= sum(tables[0].cells.shape)
        progress["target"], progress["last_gain"] = -np.inf, np.inf
        progress["max_turns"], progress["running"] = 2 * self.max_iter, True
        return progress

    def run(self, objective: Objective, starts: Starts, progress: np.ndarray) -> Outcomes:
        """Improve the running starts in place, until each has stopped."""
        log = self.loop.run_em(self._batch, objective, starts, progress)
        return Outcomes(starts, progress, log)

    def in_groups(self, work: Callable[[slice], None], count: int, clusters: int) -> None:
        """Call `work` on runs of so many starts: as many as suit the memory, and the threads."""
        cells = self.host.tables[0].cells
        threads = 1 if count * cells.size < _THREAD_WORTH else self.loop.threads()
        least = -(-count * sum(cells.shape) * clusters // self.loop.memberships)
        groups = even_slices(count, max(least, threads))
        run_tasks(functools.partial(in_halves_if_needed, work), groups, threads)
