"""Improving the best start on each table: to its very top, and then by splits and merges."""

import functools
import threading
from collections.abc import Generator, Iterator

import numpy as np

from gpucari.cluster._em.objectives import Objective
from gpucari.cluster._em.runner import EMRunner, Optimum, starts_at
from gpucari.cluster._em.state import Starts, joined, least_gain
from gpucari.cluster._search.checkerboards import Checkerboards, checkerboards
from gpucari.cluster._search.moves import Moves

# Moves are fitted in pairs, which keeps two threads busy and the memory small.
_EXCHANGE_RANKS = slice(0, 2), slice(2, 4), slice(4, 6)
_TRANSFER_SHARES = (0.0, 0.01), (0.05, 0.2)
_CHECKERBOARDS = 3
# A checkerboard costs a merge on each axis. It is sought only if those lose less than so many
# times what the best cuts gain, because one that gains more shows in the singular vectors.
_CHECKERBOARD_WORTH = 4
# A move must gain so many times what counts as nothing, so that it has not merely gone on climbing.
_MARGIN = 10


def polished(runner: EMRunner, objective: Objective, optima: list[Optimum]) -> list[Optimum]:
    """Let one optimum on each table climb all the way, with the iterations that it has left."""
    starts = starts_at(optima, range(len(optima)))
    progress = runner.initial_state(objective, starts)
    progress["max_turns"] -= [x.turns + x.turns % 2 for x in optima]
    progress["running"] = progress["max_turns"] > 0
    progress["criterion"] = [x.criterion for x in optima]
    outcomes = runner.run(objective, starts, progress)
    return [
        before.followed_by(after)._replace(turns=before.turns + after.turns)
        for before, after in zip(optima, map(outcomes.optimum, range(len(optima))), strict=True)
    ]


def refine(runner: EMRunner, objective: Objective, optima: list[Optimum]) -> None:
    """Replace each optimum by moves that keep its size, until no promising one gains."""
    table_indices = np.arange(len(optima))
    for _ in range(runner.max_iter):
        starts = starts_at([optima[i] for i in table_indices], table_indices)
        for place, table_index in enumerate(table_indices.tolist()):  # one copy serves both
            own = [x[place] for x in starts.memberships]
            optima[table_index] = optima[table_index]._replace(memberships=own)
        stuck = np.ones(len(optima), bool)
        for trials in _waves(runner, objective, starts, stuck):
            for table_index, better in _winners(runner, objective, trials, optima).items():
                optima[table_index], stuck[table_index] = (
                    optima[table_index].followed_by(better),
                    False,
                )
        if not len(table_indices := np.flatnonzero(~stuck)):
            return


def _waves(
    runner: EMRunner, objective: Objective, starts: Starts, stuck: np.ndarray
) -> Iterator[Starts]:
    """Yield ever less promising moves, for the tables that are still `stuck` by then."""
    found = yield from _on_one_axis(runner, objective, starts, stuck)
    for rank in range(_CHECKERBOARDS):
        splits = [x.splits(rank) for x in found if stuck[x.start.table_indices[0]]]
        if any(len(grown.table_indices) for grown, _ in splits):
            trials, cut = joined([x[0] for x in splits]), np.hstack([x[1] for x in splits])
            del splits
            for axis in (0, 1):
                trials = Moves(runner.host, objective, trials, axis).merges(slice(1), cut[axis])
            yield trials


def _on_one_axis(
    runner: EMRunner, objective: Objective, starts: Starts, stuck: np.ndarray
) -> Generator[Starts, None, list[Checkerboards]]:
    """Yield the moves on one axis, and return the checkerboards that are then worth trying."""
    rows, columns = both = [Moves(runner.host, objective, starts, axis) for axis in (0, 1)]
    waves = [functools.partial(x.exchanges, ranks) for ranks in _EXCHANGE_RANKS for x in both]
    if not objective.soft:
        waves += [functools.partial(x.transfers, own) for own in _TRANSFER_SHARES for x in both]
    for wave in waves:
        yield wave(stuck[starts.table_indices])
        if not stuck[starts.table_indices].any():
            return []
    hopes = sum(
        _CHECKERBOARD_WORTH * x.cuts.gains.max(axis=1) + x.merge_gains.max(axis=1, initial=-np.inf)
        for x in both
    )
    return [
        checkerboards(runner.host.tables[starts.table_indices[place]], rows, columns, place)
        for place in np.flatnonzero(stuck[starts.table_indices] & (hopes > 0)).tolist()
    ]


def _winners(
    runner: EMRunner, objective: Objective, trials: Starts, optima: list[Optimum]
) -> dict[int, Optimum]:
    """Fit some moves. Return, by table, the best of those that beat that table's optimum."""
    criteria, lock = np.array([x.criterion for x in optima]), threading.Lock()
    winners: list[tuple[float, int, int, Optimum]] = []

    def work(group: slice) -> None:
        starts = trials.at(group)
        progress = runner.initial_state(objective, starts)
        progress["association"] = criteria[starts.table_indices]  # near enough, until it is known
        progress["target"] = criteria[starts.table_indices] + _MARGIN * least_gain(progress)
        outcomes = runner.run(objective, starts, progress)
        for place in np.flatnonzero(progress["criterion"] > progress["target"]).tolist():
            optimum, table_index = outcomes.optimum(place), int(starts.table_indices[place])
            with lock:
                winners.append((optimum.criterion, -group.start - place, table_index, optimum))

    if len(trials.table_indices):
        runner.in_groups(work, len(trials.table_indices), max(optima[0].clusters))
    # The best comes last and stays. Of equal ones that is the first, whichever thread fitted it.
    return {table_index: optimum for *_, table_index, optimum in sorted(winners)}
