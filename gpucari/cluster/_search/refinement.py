"""Improving the best start on each table: to its very top, and then by splits and merges."""

import functools
import threading
from collections.abc import Generator, Iterator

import numpy as np

from gpucari.cluster._em.objectives import Stage
from gpucari.cluster._em.runner import Climber, Optimum, starts_at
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


def polished(climber: Climber, stage: Stage, optima: list[Optimum]) -> list[Optimum]:
    """Let one optimum on each table climb all the way, with the sweeps that it has left."""
    starts = starts_at(optima, range(len(optima)))
    progress = climber.begin(stage, starts)
    progress["most_turns"] -= [x.turns + x.turns % 2 for x in optima]
    progress["running"] = progress["most_turns"] > 0
    progress["criterion"] = [x.criterion for x in optima]
    outcomes = climber.climb(stage, starts, progress)
    return [
        before.followed_by(after)._replace(turns=before.turns + after.turns)
        for before, after in zip(optima, map(outcomes.optimum, range(len(optima))), strict=True)
    ]


def refine(climber: Climber, stage: Stage, optima: list[Optimum]) -> None:
    """Replace each optimum by moves that keep its size, until no promising one gains."""
    owners = np.arange(len(optima))
    for _ in range(climber.max_iter):
        starts = starts_at([optima[i] for i in owners], owners)
        for place, owner in enumerate(owners.tolist()):  # one copy serves both
            own = [x[place] for x in starts.memberships]
            optima[owner] = optima[owner]._replace(memberships=own)
        stuck = np.ones(len(optima), bool)
        for trials in _waves(climber, stage, starts, stuck):
            for owner, better in _winners(climber, stage, trials, optima).items():
                optima[owner], stuck[owner] = optima[owner].followed_by(better), False
        if not len(owners := np.flatnonzero(~stuck)):
            return


def _waves(climber: Climber, stage: Stage, starts: Starts, stuck: np.ndarray) -> Iterator[Starts]:
    """Yield ever less promising moves, for the tables that are still `stuck` by then."""
    found = yield from _on_one_axis(climber, stage, starts, stuck)
    for rank in range(_CHECKERBOARDS):
        splits = [x.splits(rank) for x in found if stuck[x.start.owners[0]]]
        if any(len(grown.owners) for grown, _ in splits):
            trials, cut = joined([x[0] for x in splits]), np.hstack([x[1] for x in splits])
            del splits
            for axis in (0, 1):
                trials = Moves(climber.host, stage, trials, axis).merges(slice(1), cut[axis])
            yield trials


def _on_one_axis(
    climber: Climber, stage: Stage, starts: Starts, stuck: np.ndarray
) -> Generator[Starts, None, list[Checkerboards]]:
    """Yield the moves on one axis, and return the checkerboards that are then worth trying."""
    rows, columns = both = [Moves(climber.host, stage, starts, axis) for axis in (0, 1)]
    waves = [functools.partial(x.exchanges, ranks) for ranks in _EXCHANGE_RANKS for x in both]
    if not stage.soft:
        waves += [functools.partial(x.transfers, own) for own in _TRANSFER_SHARES for x in both]
    for wave in waves:
        yield wave(stuck[starts.owners])
        if not stuck[starts.owners].any():
            return []
    hopes = sum(
        _CHECKERBOARD_WORTH * x.cuts.gains.max(axis=1) + x.merge_gains.max(axis=1, initial=-np.inf)
        for x in both
    )
    return [
        checkerboards(climber.host.tables[starts.owners[place]], rows, columns, place)
        for place in np.flatnonzero(stuck[starts.owners] & (hopes > 0)).tolist()
    ]


def _winners(
    climber: Climber, stage: Stage, trials: Starts, optima: list[Optimum]
) -> dict[int, Optimum]:
    """Fit some moves. Return, by table, the best of those that beat that table's optimum."""
    criteria, lock = np.array([x.criterion for x in optima]), threading.Lock()
    winners: list[tuple[float, int, int, Optimum]] = []

    def work(group: slice) -> None:
        starts = trials.at(group)
        progress = climber.begin(stage, starts)
        progress["association"] = criteria[starts.owners]  # near enough, until it is known
        progress["target"] = criteria[starts.owners] + _MARGIN * least_gain(progress)
        outcomes = climber.climb(stage, starts, progress)
        for place in np.flatnonzero(progress["criterion"] > progress["target"]).tolist():
            optimum, owner = outcomes.optimum(place), int(starts.owners[place])
            with lock:
                winners.append((optimum.criterion, -group.start - place, owner, optimum))

    if len(trials.owners):
        climber.in_groups(work, len(trials.owners), max(optima[0].clusters))
    # The best comes last and stays. Of equal ones that is the first, whichever thread fitted it.
    return {owner: optimum for *_, owner, optimum in sorted(winners)}
