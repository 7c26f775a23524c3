"""Improving the best start on each table by moves that keep its numbers of clusters."""

import functools
import threading
from collections.abc import Generator, Iterator

import numpy as np

from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.optima import Optimum, starts_at
from gpucari.cluster._em.runner import EMRunner
from gpucari.cluster._em.state import Starts, joined
from gpucari.cluster._em.stopping import negligible_gain
from gpucari.cluster._search.checkerboards import Checkerboards, checkerboards
from gpucari.cluster._search.moves import Moves, moves_on_both_axes
from gpucari.cluster._search.progress import Progress

# Moves are fitted in pairs, which keeps two threads busy and the memory small.
_EXCHANGE_RANKS = slice(0, 2), slice(2, 4), slice(4, 6)
_TRANSFER_SHARES = (0.0, 0.01), (0.05, 0.2)
_CHECKERBOARDS = 3
# A checkerboard costs a merge on each axis. It is sought only if those lose less than so many
# times what the best cuts gain, because one that gains more shows in the singular vectors.
_CHECKERBOARD_WORTH = 4
# Hard steps soon end by themselves, so they run to convergence. A move must then gain so many times
# a negligible gain.
_HARD_MARGIN = 10


def refine(
    runner: EMRunner, objective: Objective, optima: list[Optimum], progress: Progress
) -> None:
    """Replace each table's converged optimum by better ones, until no promising move gains.

    Each round tries exchanges, then for CEM transfers, and then checkerboards. It runs EM from
    each move, and a table's round ends with the first that beats its optimum. VEM stops early, at
    tol, and only the winner is then left to converge.
    """
    table_indices = np.arange(len(optima))
    for _ in range(runner.max_iter):
        table_indices = _round(runner, objective, optima, table_indices, progress)
        if not len(table_indices):
            return
        if objective.soft:
            _polish(runner, objective, optima, table_indices)
        progress.found(optima[0].criterion)


def _round(
    runner: EMRunner,
    objective: Objective,
    optima: list[Optimum],
    table_indices: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Try moves on some tables, and return the indices of those whose optimum was replaced."""
    starts = starts_at([optima[i] for i in table_indices], table_indices)
    for start, table_index in enumerate(table_indices.tolist()):  # one copy serves both
        memberships = [axis[start] for axis in starts.memberships]
        optima[table_index] = optima[table_index]._replace(memberships=memberships)
    is_stuck = np.ones(len(optima), bool)
    for trials in _trials(runner, objective, starts, is_stuck):
        for table_index, better in _winners(runner, objective, trials, optima).items():
            optima[table_index] = optima[table_index].replaced_by(better)
            is_stuck[table_index] = False
        progress.advance(len(trials.table_indices))
    return np.flatnonzero(~is_stuck)


def _polish(
    runner: EMRunner, objective: Objective, optima: list[Optimum], table_indices: np.ndarray
) -> None:
    winners = runner.polished(objective, [optima[i] for i in table_indices], table_indices)
    for table_index, winner in zip(table_indices.tolist(), winners, strict=True):
        optima[table_index] = winner


def _trials(
    runner: EMRunner, objective: Objective, starts: Starts, is_stuck: np.ndarray
) -> Iterator[Starts]:
    """Yield ever less promising moves, for the tables that are still stuck by then."""
    boards = yield from _trials_on_one_axis(runner, objective, starts, is_stuck)
    for rank in range(_CHECKERBOARDS):
        splits = [board.splits(rank) for board in boards if is_stuck[board.start.table_indices[0]]]
        if not any(len(grown.table_indices) for grown, _ in splits):
            continue
        trials = joined([grown for grown, _ in splits])
        just_cut = np.hstack([clusters for _, clusters in splits])
        del splits
        for axis in (0, 1):
            trials = Moves(runner.host, objective, trials, axis).merges(slice(1), just_cut[axis])
        yield trials


def _trials_on_one_axis(
    runner: EMRunner, objective: Objective, starts: Starts, is_stuck: np.ndarray
) -> Generator[Starts, None, list[Checkerboards]]:
    """Yield the moves on one axis, and return the checkerboards that are then worth trying."""
    both_axes = moves_on_both_axes(runner, objective, starts)
    makers = []
    for ranks in _EXCHANGE_RANKS:
        makers += [functools.partial(moves.exchanges, ranks) for moves in both_axes]
    if not objective.soft:
        for shares in _TRANSFER_SHARES:
            makers += [functools.partial(moves.transfers, shares) for moves in both_axes]
    for make_trials in makers:
        yield make_trials(is_stuck[starts.table_indices])
        if not is_stuck[starts.table_indices].any():
            return []

    hopes = np.zeros(len(starts.table_indices))
    for moves in both_axes:
        best_merges = moves.merge_gains.max(axis=1, initial=-np.inf)
        hopes += _CHECKERBOARD_WORTH * moves.cuts.gains.max(axis=1) + best_merges
    rows, columns = both_axes
    return [
        checkerboards(runner.host.tables[starts.table_indices[start]], rows, columns, start)
        for start in np.flatnonzero(is_stuck[starts.table_indices] & (hopes > 0)).tolist()
    ]


def _winners(
    runner: EMRunner, objective: Objective, trials: Starts, optima: list[Optimum]
) -> dict[int, Optimum]:
    """Run EM from some moves. Return, by table, the best of those that beat its optimum."""
    criteria = np.array([optimum.criterion for optimum in optima])
    winners: dict[int, Optimum] = {}  # by the index of their trial
    lock = threading.Lock()
    margin = 1 if objective.soft else _HARD_MARGIN

    def run_group(group: slice) -> None:
        starts = trials.at(group)
        states = runner.initial_state(objective, starts, runner.tol if objective.soft else None)
        states["association"] = criteria[starts.table_indices]  # near enough, until it is known
        states["target"] = criteria[starts.table_indices] + margin * negligible_gain(states)
        outcomes = runner.run(objective, starts, states)
        for start in np.flatnonzero(states["criterion"] > states["target"]).tolist():
            with lock:
                winners[group.start + start] = outcomes.optimum(start)

    if len(trials.table_indices):
        runner.in_groups(run_group, len(trials.table_indices), max(optima[0].n_clusters))
    best: dict[int, Optimum] = {}
    for trial, optimum in sorted(winners.items()):  # so that the threads' order cannot decide a tie
        table_index = int(trials.table_indices[trial])
        if table_index not in best or optimum.criterion > best[table_index].criterion:
            best[table_index] = optimum
    return best
