"""Running EM on some tables, with either loop. This is all that the search calls."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from gpucari._support.chunks import even_slices, in_halves_if_needed
from gpucari._support.threads import run_tasks
from gpucari.association._measures import logarithm
from gpucari.cluster._data.batch import Batch, DeviceBatch
from gpucari.cluster._data.tables import PreparedTable
from gpucari.cluster._em.loops import Loop
from gpucari.cluster._em.memberships import hardened
from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum, Outcomes, starts_at
from gpucari.cluster._em.state import STATE, TABLE_ROUNDING, Starts
from gpucari.cluster._em.statistics import log_relative_sizes

# The cells, times the starts, from which on a second thread is worth its cost.
_THREAD_WORTH = 2**20
# VEM has converged when an iteration raises the ELBO by less than this many times tol.
_NATS_PER_TOL = 100
# The bounds on a turn's usual steps.
_FEWEST_STEPS = 5
_MOST_USUAL_STEPS = 20
_SOFTMAX_PRODUCTS = 30  # an exponential costs about as much as so many products
# Twice this many turns still fit into a state's field.
_MOST_ITERATIONS = 2**60


class EMRunner:
    """Some tables of one shape and form, with the loop and the limits that fit them."""

    def __init__(
        self, tables: Sequence[PreparedTable], loop: Loop, max_iter: int, tol: float
    ) -> None:
        self.host = Batch(tables)
        self.tol = tol
        self.max_iter = min(max_iter, _MOST_ITERATIONS)
        if loop.on_host and not self.host.is_dense:
            loop = loop.on_host()
        self.loop = loop
        self._batch = DeviceBatch(self.host) if loop.on_host else self.host
        self._rounding_errors = TABLE_ROUNDING * np.array([table.exposure for table in tables])

    def initial_state(
        self, objective: Objective, starts: Starts, tol: float | None = None
    ) -> np.ndarray:
        """Return the starts' states before any step. For CEM, the starts are made hard.

        With a `tol`, they stop when an iteration gains less than that share of the association.
        Without one they go on until they converge, because on a large table that share can hide a
        long rise.
        """
        states = np.zeros(len(starts.table_indices), STATE)
        for axis, memberships in enumerate(starts.memberships):
            states["label_terms"][:, axis] = _initial_label_terms(objective, memberships)
        baselines = [table.one_block_likelihood(objective.family) for table in self.host.tables]
        states["baseline"] = np.array(baselines)[starts.table_indices]
        states["rounding_error"] = self._rounding_errors[starts.table_indices]
        states["least_variance"] = self.host.least_variances[starts.table_indices]

        states["relative_tol"] = self.tol if tol is None else tol
        states["absolute_tol"] = np.inf
        if tol is None and objective.soft:
            states["absolute_tol"] = self.tol * _NATS_PER_TOL
        elif tol is None:
            # These criteria may have any scale, so the unit is what an average item adds to them.
            states["relative_tol"] /= sum(self.host.shape)
        states["target"] = -np.inf
        states["usual_steps"] = self._usual_steps(starts)
        states["last_gain"] = np.inf
        states["max_turns"] = 2 * self.max_iter
        states["running"] = True
        return states

    def _usual_steps(self, starts: Starts) -> np.ndarray:
        """Return as many steps as cost about what the statistics of their turn do."""
        k, l = (memberships.shape[1] for memberships in starts.memberships)
        n_rows, n_columns = self.host.shape
        n_entries = np.array([table.cells.size for table in self.host.tables])
        for_statistics = n_entries[starts.table_indices] * (k + l)
        for_a_step = (n_rows * k + n_columns * l) * (k + l + _SOFTMAX_PRODUCTS)
        return np.clip(for_statistics // for_a_step, _FEWEST_STEPS, _MOST_USUAL_STEPS)

    def run(self, objective: Objective, starts: Starts, states: np.ndarray) -> Outcomes:
        """Improve the running starts in place, until each has stopped."""
        log = self.loop.run_em(self._batch, objective, starts, states)
        return Outcomes(starts, states, log)

    def polished(
        self,
        objective: Objective,
        optima: list[Optimum],
        table_indices: Sequence[int] | np.ndarray,
        tol: float | None = None,
    ) -> list[Optimum]:
        """Let optima on these tables go on to `tol`, or converge, within `max_iter` in all."""
        starts = starts_at(optima, table_indices)
        states = self.initial_state(objective, starts, tol)
        states["max_turns"] -= [2 * math.ceil(optimum.turns / 2) for optimum in optima]
        states["running"] = states["max_turns"] > 0
        states["criterion"] = [optimum.criterion for optimum in optima]
        outcomes = self.run(objective, starts, states)
        return [optimum.continued_by(outcomes.optimum(i)) for i, optimum in enumerate(optima)]

    def threads_for(self, n_starts: int) -> int:
        """Return the threads that are worth their cost for the work of so many starts."""
        n_cells = self.host.tables[0].cells.size
        return self.loop.threads() if n_starts * n_cells >= _THREAD_WORTH else 1

    def in_groups(self, work: Callable[[slice], None], n_starts: int, n_clusters: int) -> None:
        """Call `work` on groups of starts: as many as suit the memory, and the threads."""
        threads = self.threads_for(n_starts)
        n_memberships = n_starts * sum(self.host.shape) * n_clusters
        fewest_groups = math.ceil(n_memberships / self.loop.max_memberships)
        groups = even_slices(n_starts, max(fewest_groups, threads))
        run_tasks(functools.partial(in_halves_if_needed, work), groups, threads)


def _initial_label_terms(objective: Objective, memberships: np.ndarray) -> np.ndarray:
    """Return the label term of one axis for each start. For CEM, harden its memberships first."""
    entropy = 0
    # Most starts come from labels or from hard steps, and then need no pass over them.
    is_hard = np.count_nonzero(memberships) == memberships[:, 0].size
    if objective.soft and not is_hard:
        entropy = -(memberships * logarithm(memberships)).sum(axis=(1, 2))
    elif not objective.soft and not (is_hard and memberships.any(axis=2).all()):
        memberships[:] = hardened(memberships)
    sizes = memberships.sum(axis=2)
    return entropy + (log_relative_sizes(objective, sizes) * sizes).sum(axis=1)
