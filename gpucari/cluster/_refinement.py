"""Improving the best start on each table."""

from gpucari.cluster._climbing import Climber, Optimum, starts_at
from gpucari.cluster._stages import Stage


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
