"""Improving the best start on each table: to its very top, and then by splits and merges."""

import threading
from collections.abc import Iterator

import numpy as np

from gpucari.cluster._checkerboards import checkerboards
from gpucari.cluster._climbing import Climber, Optimum, starts_at
from gpucari.cluster._moves import Moves
from gpucari.cluster._progress import Starts, joined, least_gain
from gpucari.cluster._stages import Stage

_FIRST_RANKS, _LATER_RANKS = slice(0, 2), slice(2, 6)  # of the exchanges on each axis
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


def refined(climber: Climber, stage: Stage, optima: list[Optimum]) -> list[Optimum]:
    """Make moves that keep the numbers of clusters, until none of the promising ones gains."""
    optima, owners = list(optima), np.arange(len(optima))
    for _ in range(climber.max_iter):
        starts = starts_at([optima[i] for i in owners], owners)
        stuck = np.ones(len(optima), bool)
        for trials in _waves(climber, stage, starts, stuck):
            for owner, better in _winners(climber, stage, trials, optima).items():
                optima[owner], stuck[owner] = optima[owner].followed_by(better), False
        if not len(owners := np.flatnonzero(~stuck)):
            break
    return optima


def _waves(climber: Climber, stage: Stage, starts: Starts, stuck: np.ndarray) -> Iterator[Starts]:
    """Yield ever less promising moves, for the tables that are still `stuck` by then."""
    rows, columns = both = [Moves(climber.host, stage, starts, axis) for axis in (0, 1)]
    for ranks in (_FIRST_RANKS, _LATER_RANKS):
        if stuck[starts.owners].any():
            yield joined([moves.exchanges(ranks, stuck[starts.owners]) for moves in both])
    hopes = sum(
        _CHECKERBOARD_WORTH * x.cuts.gains.max(axis=1) + x.merge_gains.max(axis=1, initial=-np.inf)
        for x in both
    )
    trials = []
    for place in np.flatnonzero(stuck[starts.owners] & (hopes > 0)).tolist():
        table = climber.host.tables[starts.owners[place]]
        grown, cut = checkerboards(table, rows, columns, place, _CHECKERBOARDS)
        if len(grown.owners):
            for axis in (0, 1):
                grown = Moves(climber.host, stage, grown, axis).merges(slice(1), cut[axis])
            trials.append(grown)
    if trials:
        yield joined(trials)


def _winners(
    climber: Climber, stage: Stage, trials: Starts, optima: list[Optimum]
) -> dict[int, Optimum]:
    """Fit some moves. Return, by table, the best of those that beat that table's optimum."""
    criteria, lock = np.array([x.criterion for x in optima]), threading.Lock()
    winners: list[tuple[float, int, int, Optimum]] = []

    def work(group: slice) -> None:
        starts = trials.at(np.arange(group.start, group.stop))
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
